"""From this start, where is a local minimum? A dense SQP solver that knows nothing of runs, integers or budgets.

`contract.py` says how it is used, `sqp.py` is one iteration, and `standalone.py` runs and traces it alone.
"""
