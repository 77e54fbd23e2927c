"""`auto`'s local search: SQP for the reals, and neighbours or branching for the integers. docs/auto.md has the method.

A run has a few *lanes*, each of which makes one search after another. A lane cannot call the problem, so it is a state
machine: it does the work of its `Phase`, asks for points or a Jacobian, and is resumed with the answers. Start at
`rounds.py`, which has the table of phases, and `state.py`, which says what a lane holds.
"""
