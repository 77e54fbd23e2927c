"""The codes of the statuses that kernels give. Stored files hold them; `search.stop.Status` has all, in this order."""

CONVERGED, MAX_EVALUATIONS, UNBOUNDED, STALLED = 1, 3, 9, 10
