"""Kinds of variable, and the change from the coordinates that methods search to the user's units.

A method searches the logarithm of a `Real(log=True)`, and the index of a `Choice`.
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor


@dataclass(frozen=True)
class Real:
    """A real variable. None or an infinity is no bound. With `log`, every decade of its range gets the same share."""

    lower: float | None = None
    upper: float | None = None
    log: bool = False


@dataclass(frozen=True)
class Integer:
    """A variable that takes whole numbers. None or an infinity is no bound."""

    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Choice:
    """One of `options`. If all are numbers, x holds the number. Otherwise they are labels, and x holds the index."""

    options: Iterable[Any]

    def __post_init__(self) -> None:
        if isinstance(self.options, Iterable) and not isinstance(self.options, (str, bytes, set, frozenset)):
            plain = (option.item() if getattr(option, "ndim", None) == 0 else option for option in self.options)
            object.__setattr__(self, "options", tuple(plain))

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(option, numbers.Real) and not isinstance(option, bool) for option in self.options)


@dataclass(frozen=True)
class Variables:
    """What a problem's variables are, beyond their bounds. Each dict is keyed by the variable's place in x.

    Attributes:
        names: the user's, or None.
        integers: the places at which x holds a whole number, the index of a label too.
        logs: the bounds of each logarithmic variable.
        catalogues: the options of each `Choice` of numbers, in rising order.
        labels: the options of each other `Choice`.
    """

    size: int
    names: tuple[str, ...] | None = None
    integers: tuple[int, ...] = ()
    logs: dict[int, tuple[float, float]] = field(default_factory=dict)
    catalogues: dict[int, tuple[float, ...]] = field(default_factory=dict)
    labels: dict[int, tuple[Any, ...]] = field(default_factory=dict)

    def name(self, index: int) -> str:
        return self.names[index] if self.names else f"x[{index}]"

    def mention(self, index: int) -> str:
        """The variable as an error names it."""
        return f"variable {repr(self.names[index]) if self.names else index} (x[{index}])"

    def values(self, x: list[float]) -> dict[str, Any]:
        """A point by name, with ints for integers and the options themselves for choices."""
        shown: list[Any] = list(x)
        if all(map(math.isfinite, x)):
            for index in self.integers:
                shown[index] = self.labels[index][int(x[index])] if index in self.labels else int(x[index])
            for index, options in self.catalogues.items():
                shown[index] = min(options, key=lambda option: abs(option - x[index]))
        return {self.name(index): value for index, value in enumerate(shown)}

    @property
    def are_recoded(self) -> bool:
        """Whether the searched coordinates differ from x."""
        return bool(self.logs or self.catalogues)

    def decode(self, points: Tensor, clamps: bool = True) -> Tensor:
        """Searched points (n, ...), with their integers whole, in the user's units.

        A logarithmic variable may round past its bound. The clamp for that is no kink, so autograd passes through it.
        """
        if not self.are_recoded:
            return points
        rows = list(points.unbind())
        for index, bounds in self.logs.items():
            rows[index] = power = rows[index].exp()
            if clamps:
                inside = power.detach().clamp(*inner_bounds(bounds, points.dtype))
                rows[index] = inside + (power - power.detach()).nan_to_num(0) if power.requires_grad else inside
        for index, options in self.catalogues.items():
            chosen = points.new_tensor(options)[rows[index].detach().nan_to_num(0).long()]
            rows[index] = torch.where(rows[index].isnan(), math.nan, chosen)
        return torch.stack(rows)

    def encode(self, x: Tensor) -> Tensor:
        """Points (n, ...) in the user's units as searched ones. A number stands for the option that is nearest."""
        rows = list(x.unbind())
        for index in self.logs:
            rows[index] = rows[index].log()
        for index, options in self.catalogues.items():
            rows[index] = (rows[index][..., None] - x.new_tensor(options)).abs().argmin(-1).to(x.dtype)
        return torch.stack(rows)

    def as_json(self) -> dict[str, Any]:
        """What a stored result needs in order to show x. A label that JSON cannot hold becomes its text."""
        labels = {index: [json_label(label) for label in options] for index, options in self.labels.items()}
        choices = {"catalogues": list(self.catalogues.items()), "labels": list(labels.items())}
        return {"size": self.size, "names": self.names, "integers": self.integers, **choices}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Variables":
        catalogues, labels = ({index: tuple(each) for index, each in stored[kind]} for kind in ("catalogues", "labels"))
        names = tuple(stored["names"]) if stored["names"] else None
        return cls(stored["size"], names, tuple(stored["integers"]), {}, catalogues, labels)


def inner_bounds(bounds: tuple[float, float], dtype: torch.dtype) -> tuple[float, float]:
    """The widest range in `dtype` that lies within `bounds`: 0.7 in float32 is below 0.7."""
    exact = torch.tensor(bounds, dtype=torch.float64, device="cpu")
    rounded = exact.to(dtype)
    is_outside = torch.stack([rounded[0] < exact[0], rounded[1] > exact[1]])
    lower, upper = torch.where(is_outside, rounded.nextafter(rounded.flip(0)), rounded).tolist()
    return lower, upper


def json_label(label: Any) -> Any:
    is_plain = label is None or isinstance(label, (str, int)) or (isinstance(label, float) and math.isfinite(label))
    return label if is_plain else str(label)
