"""`surrogate`: a search of models that are fitted to all of a run's evaluations. It is NumPy and SciPy, on the host."""

from .method import Surrogate

__all__ = ["Surrogate"]
