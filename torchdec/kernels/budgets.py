"""The counts of evaluations at which milestones keep a run's best point. Stored files rest on them."""

FIRST_BUDGET, BUDGET_RATIO = 500, 10
BUDGETS = tuple(FIRST_BUDGET * BUDGET_RATIO**place for place in range(5))  # CEC 2006's three, and one on either side
