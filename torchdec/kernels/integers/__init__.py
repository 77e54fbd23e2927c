"""Which integers next? Descents over neighbours, and dives through relaxations.

They ask a local solver's caller for points, and say what should follow. They know nothing of runs, phases or budgets.
"""
