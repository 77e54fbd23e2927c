"""A method's state between bursts, left in the arrays of the blocks that made it."""

from typing import Any, NamedTuple

import numpy as np

from ...support.tensors import arrays_in, as_tensors, map_tensors

Array = np.ndarray[Any, Any]


class _Piece(NamedTuple):
    """A state with arrays for tensors, and its `rows` (k,) that are still live, in rising order."""

    state: Any
    rows: Array

    @property
    def held(self) -> int:
        """Its runs, live or not."""
        return int(arrays_in(self.state)[0].shape[-2])


class Pieces:
    """Their live rows, one piece after another, are the live runs. Nothing in them is ever changed."""

    def __init__(self, pieces: list[_Piece]) -> None:
        self._pieces = [piece for piece in pieces if len(piece.rows)]
        self._edges = np.cumsum([0, *(len(piece.rows) for piece in self._pieces)])

    @classmethod
    def of(cls, states: list[Any], are_live: list[Array]) -> "Pieces":
        """From states of arrays, each with a mask (runs,)."""
        return cls([_Piece(state, is_live.nonzero()[0]) for state, is_live in zip(states, are_live, strict=True)])

    @classmethod
    def whole(cls, state: Any, runs: int) -> "Pieces":
        """From a state of tensors, which are not copied."""
        return cls([_Piece(map_tensors(lambda tensor: tensor.numpy(force=True), state), np.arange(runs))])

    @property
    def example(self) -> Any:
        """The state of some of the runs."""
        return self._pieces[0].state

    @property
    def run_bytes(self) -> int:
        return sum(array.nbytes for array in arrays_in(self.example)) // self._pieces[0].held

    def copy(self, runs: slice) -> Any:
        """The state of these live runs, in new arrays."""
        first = int(self._edges.searchsorted(runs.start, "right")) - 1
        end = int(self._edges.searchsorted(runs.stop))
        pieces, starts = self._pieces[first:end], self._edges[first:end]
        rows = [piece.rows[max(0, runs.start - at) : runs.stop - at] for piece, at in zip(pieces, starts, strict=True)]

        def gathered(*arrays: Array) -> Array:
            parts = [array.take(own, -2) for array, own in zip(arrays, rows, strict=True)]
            return parts[0] if len(parts) == 1 else np.concatenate(parts, -2)

        return map_tensors(gathered, *(piece.state for piece in pieces))

    def joined(self) -> Any:
        """The state of all live runs, as tensors."""
        is_whole = len(self._pieces) == 1 and self._edges[-1] == self._pieces[0].held
        return as_tensors(self.example if is_whole else self.copy(slice(0, int(self._edges[-1]))))
