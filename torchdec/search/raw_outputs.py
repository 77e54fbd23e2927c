"""A simulator's raw outputs at the points that may yet be a run's answer, so that no result has to call it again."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from torch import Tensor

from ..problem.one_point import Outputs


def params_key(params: Mapping[str, Tensor], row: int) -> bytes:
    """Of the run at `row`, in params (runs, 1, ...)."""
    return b"".join(params[name][row].cpu().numpy().tobytes() for name in sorted(params))


def _point_key(evaluated: np.ndarray) -> bytes:
    return np.asarray(evaluated.astype(float) + 0.0).tobytes()


class RawOutputs:
    """A point is known by its searched x and then its f, g and h, (n + 1 + K + L,). So a noisy one is not mistaken."""

    def __init__(self) -> None:
        self._kept: dict[tuple[bytes, bytes], Outputs] = {}
        self._collected: list[tuple[int, np.ndarray, Outputs]] | None = None

    def __len__(self) -> int:
        return len(self._kept)

    def note(self, evaluated: np.ndarray, params: Mapping[str, Tensor], row: int, outputs: Outputs) -> None:
        self._kept.setdefault((_point_key(evaluated), params_key(params, row)), outputs)
        if self._collected is not None:
            self._collected.append((row, evaluated, outputs))

    def replace(self, evaluated: np.ndarray, params: Mapping[str, Tensor], row: int, outputs: Outputs) -> None:
        self._kept[_point_key(evaluated), params_key(params, row)] = outputs

    @contextmanager
    def collecting(self) -> Iterator[list[tuple[int, np.ndarray, Outputs]]]:
        """Yields a list that gets the row, the point and the outputs of every note, even one that repeats another."""
        self._collected = []
        try:
            yield self._collected
        finally:
            self._collected = None

    def at(self, evaluated: np.ndarray, params: Mapping[str, Tensor], row: int) -> Outputs:
        """Empty if it has none."""
        return self._kept.get((_point_key(evaluated), params_key(params, row)), {})

    def only(self, held: Iterable[np.ndarray]) -> "RawOutputs":
        keys, fewer = set(map(_point_key, held)), RawOutputs()
        fewer._kept = {key: outputs for key, outputs in self._kept.items() if key[0] in keys}
        return fewer

    def as_json(self) -> list[tuple[str, str, Outputs]]:
        return [(point.hex(), params.hex(), outputs) for (point, params), outputs in self._kept.items()]

    @classmethod
    def from_json(cls, stored: list[tuple[str, str, Outputs]]) -> "RawOutputs":
        raw = cls()
        raw._kept = {(bytes.fromhex(point), bytes.fromhex(params)): dict(outputs) for point, params, outputs in stored}
        return raw
