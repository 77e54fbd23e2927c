"""What a problem is searched with, beyond what its user stated."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from torch import Tensor

if TYPE_CHECKING:
    from .problem import Problem


class Hidden(NamedTuple):
    """The searched problem has integers after the n variables of the `stated` one, and inequalities that tie them.

    Attributes:
        reason: what needs them, as in "SOS constraints".
        rows: the names of those inequalities. They stand for the last equalities of the stated problem.
        completed: gives points (..., n) their hidden variables.
        are_held: from whole points, the variables (..., n) that the hidden ones hold at zero.
    """

    stated: "Problem"
    reason: str
    rows: frozenset[str]
    completed: Callable[[Tensor], Tensor]
    are_held: Callable[[Tensor], Tensor]
