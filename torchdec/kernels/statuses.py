"""The codes of the statuses that kernels give. Stored files hold them; `search.stop.Status` has all, in this order."""

CONVERGED, TARGET, MAX_EVALUATIONS, UNBOUNDED, STALLED = 1, 2, 3, 9, 10
