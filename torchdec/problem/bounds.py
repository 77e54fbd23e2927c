"""Reading and checking a user's bounds, integrality and starting points."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import ProblemError
from ..support.tensors import INF
from .attached import detached, is_in_graph, tensors_among
from .variables import Choice, Integer, Real, Variables


def as_tensor(value: Any, what: str) -> Tensor:
    """A CPU copy of a user's numbers, without the float32 rounding that torch gives to lists."""
    if isinstance(value, Tensor):
        if torch._C._functorch.is_functorch_wrapped_tensor(value):
            raise ProblemError(f"{what} cannot come from a transform of torch.func; use torch.autograd instead")
        return value.detach().cpu().clone()
    try:
        array = np.array(value)
        return torch.from_numpy(array.astype(float) if array.dtype == object else array)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{what} must be a regular array of numbers ({error})") from None


def refuse_bounds(bad: Tensor, bounds: Tensor, variables: Variables, reason: str) -> None:
    """Raise for the first variable that is `bad`, which is (n,) or (runs, n) as `bounds` has it."""
    if bad.any():
        where = tuple(bad.nonzero()[0].tolist())
        run = f" of run {where[0]}" if len(where) == 2 else ""
        lower, upper = bounds[where].tolist()
        raise ProblemError(f"the bounds ({lower:g}, {upper:g}) of {variables.mention(where[-1])}{run} {reason}")


def read_variables(bounds: Any, integrality: Any) -> tuple[Tensor, Variables]:
    """The user's bounds as float64 (n, 2) or (runs, n, 2), infinite where there is none; and the kinds of variable."""
    if not isinstance(bounds, Tensor) and any(map(is_in_graph, tensors_among(bounds))):
        bounds = detached(bounds)
    names = _read_names(bounds) if isinstance(bounds, Mapping) else None
    entries = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
    kinds = dict(enumerate(entries)) if isinstance(entries, (list, tuple)) else {}
    kinds = {index: kind for index, kind in kinds.items() if isinstance(kind, (Real, Integer, Choice))}
    if names or kinds:
        named = Variables(len(entries), names)
        entries = [_read_pair(entry, named.mention(index)) for index, entry in enumerate(entries)]
    table = _read_table(entries)
    variables = Variables(table.shape[-2], names)
    lower, upper = table.unbind(-1)
    refuse_bounds(table.isnan().any(-1), table, variables, "must be numbers, or None for no bound")
    refuse_bounds(lower > upper, table, variables, "have the lower above the upper; swap them")
    refuse_bounds((lower == INF) | (upper == -INF), table, variables, "hold no number")

    flags = _read_integrality(integrality, variables.size)
    logs, catalogues, labels = {}, {}, {}
    for index, kind in kinds.items():
        if isinstance(kind, Choice):
            flags[index] = not kind.is_numeric
            if kind.is_numeric:
                numbers = (each if isinstance(each, int) else float(each) for each in kind.options)
                catalogues[index] = tuple(sorted(numbers))
            else:
                labels[index] = tuple(kind.options)
        elif isinstance(kind, Integer):
            flags[index] = True
        elif kind.log:
            logs[index] = _read_log_range(table[index], bool(flags[index]), variables.mention(index))
    refuse_bounds(flags & (lower.ceil() > upper.floor()), table, variables, "hold no integer; widen them")
    return table, Variables(variables.size, names, tuple(flags.nonzero()[:, 0].tolist()), logs, catalogues, labels)


def _read_names(bounds: Mapping[Any, Any]) -> tuple[str, ...]:
    names = tuple(map(str, bounds))
    for name, count in Counter(name.strip() for name in names).items():
        if count > 1:
            raise ProblemError(f"{count} variables are named {name!r}; give each its own name")
        if not name:
            raise ProblemError(f"variable {[each.strip() for each in names].index('')} has an empty name")
    return names


def _read_pair(entry: Any, mention: str) -> tuple[float, float]:
    if isinstance(entry, Choice):
        return _range_of_choice(entry, mention)
    try:
        lower, upper = (entry.lower, entry.upper) if isinstance(entry, (Real, Integer)) else entry
        if not isinstance(lower, str) and not isinstance(upper, str):
            return -INF if lower is None else float(lower), INF if upper is None else float(upper)
    except (TypeError, ValueError):
        pass
    raise ProblemError(f"{mention} must be a (lower, upper) pair, a Real, an Integer or a Choice, not {entry!r:.80}")


def _range_of_choice(choice: Choice, mention: str) -> tuple[float, float]:
    options = choice.options
    if not isinstance(options, tuple):
        raise ProblemError(f"the Choice of {mention} needs a list of options, not {options!r:.80}")
    if not options:
        raise ProblemError(f"the Choice of {mention} is empty; give it at least one option")
    keys = [float(option) if choice.is_numeric else repr(option) for option in options]
    repeated, count = Counter(keys).most_common(1)[0]
    if count > 1:
        raise ProblemError(f"the Choice of {mention} repeats {options[keys.index(repeated)]!r}; give each option once")
    if not choice.is_numeric:
        return 0, len(options) - 1
    if not all(map(math.isfinite, options)):
        raise ProblemError(f"the Choice of {mention} has a number that is not finite")
    return float(min(options)), float(max(options))


def _read_log_range(ends: Tensor, is_integer: bool, mention: str) -> tuple[float, float]:
    lower, upper = ends.tolist()
    if lower <= 0:
        raise ProblemError(f"{mention} has log=True, so its lower bound must be above zero, not {lower:g}")
    if is_integer:
        raise ProblemError(f"{mention} has log=True, so it cannot be an integer; use a Choice of numbers")
    return lower, upper


def _read_table(bounds: Any) -> Tensor:
    table = as_tensor(bounds, "bounds").double()
    if table.ndim not in (2, 3) or table.shape[-1] != 2 or not table.numel():
        raise ProblemError(
            "bounds must be one (lower, upper) pair for each variable, of shape (n, 2) or (runs, n, 2), "
            f"not {tuple(table.shape)}"
        )
    if isinstance(bounds, Tensor) or not table.isnan().any():
        return table
    is_missing = torch.from_numpy(np.equal(np.array(bounds, dtype=object), None))  # type: ignore[call-overload]
    return torch.where(is_missing, table.new_tensor([-INF, INF]), table)


def _read_integrality(integrality: Any, size: int) -> Tensor:
    flags = as_tensor(False if integrality is None else integrality, "integrality")
    if flags.shape not in ((), (size,)) or not ((flags == 0) | (flags == 1)).all():
        raise ProblemError(f"integrality must be True or False for each of the {size} variables")
    return flags.bool().expand(size).clone()


def read_starts(x0: Any, bounds: Tensor, variables: Variables, runs: int) -> Tensor:
    """The user's starting points as float64 (runs, k, n)."""
    starts, size = as_tensor(_in_order(x0, variables), "x0"), variables.size
    if starts.ndim == 0 and size == 1:
        starts = starts[None]
    if starts.shape in ((size,), (runs, size)):
        starts = starts.expand(runs, size)[:, None]
    if starts.ndim != 3 or len(starts) not in (1, runs) or starts.shape[2] != size or not starts.shape[1]:
        raise ProblemError(
            f"x0 must have shape ({size},) or ({runs}, {size}), or for k points in each run ({runs}, k, {size}) or "
            f"(1, k, {size}), not {tuple(starts.shape)}"
        )
    starts = (starts if starts.is_floating_point() else starts.double()).expand(runs, -1, size)
    bounds = bounds.expand(runs, size, 2)
    # Compare at the precision of x0, so that a float32 copy of a bound counts as on it.
    lower, upper = bounds[:, None].to(starts.dtype).unbind(-1)
    is_fraction, is_unlisted = torch.zeros_like(starts, dtype=torch.bool), torch.zeros_like(starts, dtype=torch.bool)
    for index in variables.integers:
        is_fraction[..., index] = starts[..., index] != starts[..., index].round()
    for index, options in variables.catalogues.items():
        is_unlisted[..., index] = ~torch.isin(starts[..., index], starts.new_tensor(options))
    faults = {
        "is outside its bounds": ~((starts >= lower) & (starts <= upper) & starts.isfinite()),
        "must be a whole number in": is_fraction,
        "must be one of the options of its Choice, within": is_unlisted,
    }
    for reason, bad in faults.items():
        if bad.any():
            run, point, index = bad.nonzero()[0].tolist()
            name = f" ({variables.names[index]!r})" if variables.names else ""
            where = name + f" of point {point}" * (starts.shape[1] > 1) + f" of run {run}" * (run > 0)
            low, high = bounds[run, index].tolist()
            raise ProblemError(f"x0[{index}] = {starts[run, point, index]:.9g}{where} {reason} ({low:g}, {high:g})")
    return starts.double()


def _in_order(x0: Any, variables: Variables) -> Any:
    """A point by name, such as a result's `variables`, as a list. Anything else is passed on."""
    if not isinstance(x0, Mapping):
        return x0
    names = [variables.name(index) for index in range(variables.size)]
    if odd := set(x0).symmetric_difference(names):
        raise ProblemError(f"x0 must name each variable and nothing else; see {min(map(str, odd))!r}")
    point = [x0[name] for name in names]
    for index, labels in variables.labels.items():
        if point[index] not in labels:
            raise ProblemError(
                f"x0 has {point[index]!r} for {variables.mention(index)}, which is not among its options"
            )
        point[index] = labels.index(point[index])
    return point
