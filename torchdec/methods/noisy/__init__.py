"""The search of a noisy problem, in stages: any method's global search, regression, and fresh evaluations."""
