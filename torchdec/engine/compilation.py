"""Running a generation, the problem included, as one `torch.compile` graph."""

import functools
import types
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ..errors import TorchdecWarning
from ..search.evaluator import Evaluator, Instances
from ..search.ledger import Record
from ..search.rng import Stream
from ..search.search import Stage
from ..support.tensors import map_tensors

_COLD_COMPILE_SECONDS = 45.0
# Every index is drawn below its limit, and checking each one keeps a loop from vectorising. The guards check the sizes.
_OPTIONS = {"assert_indirect_indexing": False, "size_asserts": False}


def eager_seconds(runs: int, points: int, size: int, device: torch.device) -> float:
    """A low estimate of the time of an eager generation. A clock would make the same seed give different results."""
    return 5e-4 + runs * points * (size + 3) * (8e-9 if device.type == "cpu" else 2e-10)


def will_repay(spent: float, ahead: float, certain: bool) -> bool:
    """Whether to compile after `spent` eager seconds with up to `ahead` to go, all of them if `certain`.

    A compiled generation saves at least a third. If the runs may end at any moment, wait until even a wasted
    compile would add under a tenth.
    """
    return ahead > 4 * _COLD_COMPILE_SECONDS and (certain or spent > 10 * _COLD_COMPILE_SECONDS)


def _generation(
    stage: Stage[Any], evaluator: Evaluator, state: Any, instances: Instances, stream: Stream, record: Record
) -> tuple[Any, Record]:
    points, memo = stage.propose(state, instances.box, stream)
    evaluated = instances.box.snap(points)
    values = evaluator.values(evaluator.call(evaluated, instances.params))
    record = record.add(evaluated, values, evaluator.problem.success_threshold)
    return stage.accept(state, points, memo, values), record


@functools.lru_cache(maxsize=64)
def _compiled(key: str) -> Callable[..., tuple[Any, Record]]:
    """Torch allows a function only a few graphs, so each kind of solve gets a copy of its own."""
    copy = types.FunctionType(_generation.__code__.replace(), globals())
    return torch.compile(copy, fullgraph=True, dynamic=False, options=dict(_OPTIONS))


class Compiler:
    """Runs stages compiled, and gives up after one notice if that cannot be done."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.failed = False
        self._functions: dict[Stage[Any], Callable[..., tuple[Any, Record]]] = {}

    def __call__(
        self, stage: Stage[Any], state: Any, instances: Instances, stream: Stream, record: Record
    ) -> tuple[Any, Record] | None:
        if self.failed:
            return None
        try:  # even `torch.compile` itself raises, on a Python that it does not support
            if stage not in self._functions:
                self._functions[stage] = _compiled(self._key(stage, instances, stream))
            return self._functions[stage](stage, self._evaluator, *_prepared(stage, state, instances, stream, record))
        except Exception as error:  # the user's own error, if that is what it is, comes again from the eager call
            self.give_up(_reason(error))
            return None

    def _key(self, stage: Stage[Any], instances: Instances, stream: Stream) -> str:
        problem = self._evaluator.problem
        code = tuple(getattr(each.function, "__code__", type(each.function)) for each in problem.functions)
        shape = problem.size, instances.box.lower.dtype, instances.box.lower.device, len(stream.mask) > 1
        return repr((stage, problem.name, code, shape, problem.equality_tolerance))

    def give_up(self, reason: str) -> None:
        self.failed = True
        warnings.warn(f"not compiling: {reason}. Going on eagerly", TorchdecWarning, stacklevel=2)


def _prepared(
    stage: Stage[Any], state: Any, instances: Instances, stream: Stream, record: Record
) -> tuple[Any, Instances, Stream, Record]:
    """The inputs in one layout, with the sizes that change marked, so that one graph serves the whole solve."""

    def marked(tensor: Tensor, axis: int = -2) -> Tensor:
        if tensor.shape[axis] > 1:
            torch._dynamo.maybe_mark_dynamic(tensor, axis % tensor.ndim)
        return tensor

    def plain(tensor: Tensor, axis: int = -2) -> Tensor:
        """Torch compiles anew if an input turns from a view or an inference tensor into an ordinary one."""
        tensor = tensor.clone() if tensor.is_inference() or tensor.storage_offset() else tensor
        return marked(tensor.contiguous().detach(), axis)

    state, box, stream, record = map_tensors(plain, (state, instances.box, stream, record))
    for name in getattr(stage, "shrinking", ()):
        marked(getattr(state, name), -1)
    return state, Instances(box, {name: plain(value, 0) for name, value in instances.params.items()}), stream, record


def _reason(error: Exception) -> str:
    if "compiler" in str(error).lower() and "c++" in str(error).lower():
        return "no working C++ compiler was found"
    first_line = next(iter(str(error).strip().splitlines()), type(error).__name__)
    return f"torch cannot compile the problem ({first_line[:100]})"
