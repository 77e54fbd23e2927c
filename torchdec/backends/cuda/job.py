"""The kernel's one argument. Its declaration in C++ and its packing both come from the tables here."""

import ctypes
import functools
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from .shape import LAYOUT_FIELDS, Shape


def _typed(kind: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), kind)


_TENSORS = {
    # The state, which the kernel changes in place. The names and shapes are those of `DEState`, `Filter` and `Ledger`.
    **_typed("real", "points keys violation filter_points filter_pairs best fitness"),
    **_typed("i64", "evaluations failures success_at generations status stalled_for surplus filter_size"),
    # Those of a `MilestoneRecord`, which are null if none is kept.
    **_typed("i64", "reached_at"),
    **_typed("real", "reached_fun at_budgets"),
    # What it only reads: the `Box`, the params (runs, p), a tape's program, and the generations that are sampled.
    **_typed("real", "lower upper middle width plateau"),
    **_typed("bool", "integer"),
    **_typed("int", "rng_keys tape_code stretch_limits"),
    **_typed("double", "params tape_constants"),
    **_typed("i64", "sampled"),
    # The fields of the history's samples, each (samples, runs, 1).
    **_typed("i64", "trace_evaluations"),
    **_typed("real", "trace_fun trace_violation"),
    **_typed("short", "trace_filter_size"),
    # For a problem that is called: points (n, runs, P), their outputs (m, runs, P), and the poll under way (runs,).
    **_typed("real", "trials polled called_outputs poll_steps"),
    **_typed("int", "poll_centres"),
    # The outputs of each batch (batches, m, runs, most_points), if they are wanted; and what shared memory cannot hold.
    **_typed("real", "log"),
    **_typed("u8", "overflow"),
}
_NUMBERS = {
    **_typed("i64", "runs first_run generation last_generation stall_generations poll_interval"),
    **_typed("real", "scale_min scale_range best_weight penalty_coefficient filter_limit poll_step"),
    **_typed("real", "tolerance success_threshold stall_tolerance target"),
    **_typed("int", "evaluated samples first_sample tape_length param_count crossover_limit poll_pool target_count"),
    **_typed("int", "has_own_boxes negative_scale has_filter_limit filter_upkeep"),
}
_SHAPE_FIELDS = (*Shape._fields, *LAYOUT_FIELDS)
_DTYPES = {
    "double": torch.float64,
    "i64": torch.int64,
    "int": torch.int32,
    "short": torch.int16,
    "u8": torch.uint8,
    "bool": torch.bool,
}


def _fields(has_shape: bool) -> dict[str, str]:
    """With their types in C++, the widest first, so that no compiler puts padding between them."""
    pointers = {name: f"{kind}*" for name, kind in _TENSORS.items()}
    return pointers | _NUMBERS | dict.fromkeys(_SHAPE_FIELDS * has_shape, "int")


@functools.cache
def _structure(dtype: torch.dtype, has_shape: bool) -> type[ctypes.Structure]:
    real = ctypes.c_double if dtype == torch.float64 else ctypes.c_float
    types = {"i64": ctypes.c_int64, "real": real, "int": ctypes.c_int32}
    fields = [(name, types.get(kind, ctypes.c_void_p)) for name, kind in _fields(has_shape).items()]
    return type("Argument", (ctypes.Structure,), {"_fields_": fields})


def declaration(dtype: torch.dtype, constants: Mapping[str, int]) -> str:
    """Of `Job`. The kernel reads a field in the same way whether it is an argument or one of the `constants`."""
    lines = [f"  {kind} {name};" for name, kind in _fields(not constants).items()]
    lines += [f"  static constexpr int {name} = {int(value)};" for name, value in constants.items()]
    size = ctypes.sizeof(_structure(dtype, not constants))
    return "\n".join(["struct Job {", *lines, "};", f'static_assert(sizeof(Job) == {size}, "it is packed otherwise");'])


class Job:
    """Fields that are not set are zero, or null. It keeps alive the `tensors` that it points into."""

    def __init__(self, dtype: torch.dtype, device: torch.device, shape_fields: Mapping[str, int]) -> None:
        """`shape_fields` are empty if the kernel has them as constants."""
        self.packed = _structure(dtype, bool(shape_fields))(**shape_fields)
        self.tensors: dict[str, Tensor] = {}
        self._device, self._dtypes = device, _DTYPES | {"real": dtype}

    def set(self, **values: Any) -> None:
        for name, value in values.items():
            if name in _NUMBERS:
                setattr(self.packed, name, value)
            elif value is not None:
                # The kernel would read any other as if it were right.
                assert (value.dtype, value.device) == (self._dtypes[_TENSORS[name]], self._device), name
                assert value.is_contiguous(), name
                self.tensors[name] = value
                setattr(self.packed, name, value.data_ptr())
