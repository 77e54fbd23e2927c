"""Drawing many generations' random choices at once, for a batch so small that a call costs more than its work."""

from abc import ABC, abstractmethod
from typing import Any

from torch import Tensor

from ..support.tensors import map_tensors
from .box import Box
from .rng import Stream

_NUMBERS_AHEAD = 40_000
_FEWEST_GENERATIONS, _MOST_GENERATIONS = 4, 32


class Foreseeable(ABC):
    """A stage whose random choices do not depend on its state."""

    @abstractmethod
    def draw(self, box: Box, stream: Stream) -> Any:
        """A generation's choices, as a tuple of tensors with the run axis second to last."""

    @abstractmethod
    def vary(self, state: Any, box: Box, luck: Any) -> tuple[Tensor, Any]:
        """What `propose` gives, from the choices. It may overwrite them."""

    def propose(self, state: Any, box: Box, stream: Stream) -> tuple[Tensor, Any]:
        return self.vary(state, box, self.draw(box, stream))


class Foresight:
    """Draws the coming generations as if they were further runs of one batch, which gives the same numbers."""

    def __init__(self) -> None:
        self._keys: Tensor | None = None
        self._drawn: dict[int, Any] = {}
        self._generations = 0

    def take(self, stage: Foreseeable, points: Tensor, box: Box, keys: Tensor, generation: int) -> Any:
        """The choices of `generation` for a population `points` (n, runs, N) with these run keys (2, runs, 1)."""
        if keys is not self._keys:
            self._keys, self._drawn, self._generations = keys, {}, 0
        if generation not in self._drawn:
            # Runs that end spoil what was drawn, so look ahead only as far as the batch has lasted.
            count = min(self._generations, _MOST_GENERATIONS, _NUMBERS_AHEAD // points.numel())
            if count < _FEWEST_GENERATIONS:
                self._generations += 1
                return stage.draw(box, Stream.at(keys, generation, 0))
            self._generations += count
            self._drawn = _draw_ahead(stage, box, keys, range(generation, generation + count))
        return self._drawn.pop(generation)


def _draw_ahead(stage: Foreseeable, box: Box, keys: Tensor, generations: range) -> dict[int, Any]:
    count = len(generations)
    if box.lower.shape[1] > 1:
        box = map_tensors(lambda side: side.repeat(1, count, 1), box)
    luck = stage.draw(box, Stream.over(keys, generations, 0))
    columns = [
        [None] * count if field is None else field.unflatten(-2, (count, -1)).movedim(-3, 0).contiguous().unbind()
        for field in luck
    ]
    return {generation: type(luck)(*fields) for generation, *fields in zip(generations, *columns, strict=True)}
