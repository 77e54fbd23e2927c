"""Which node of a graph each number of a tensor holds.

A *shadow* is an int64 tensor of nodes. It is kept for a whole storage, not for a tensor, so every view of that
storage sees what is written through any other.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .graph import Graph, TooLarge, Unrecordable

UNKNOWN = -1
"""In a shadow, for a number that varies but has no node."""


def tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, (list, tuple)):
        for item in value:
            yield from tensors_in(item)
    elif isinstance(value, slice):
        yield from tensors_in((value.start, value.stop, value.step))


def as_shadow(nodes: Sequence[int], shape: Sequence[int]) -> Tensor:
    return torch.tensor(nodes, dtype=torch.int64, device="cpu").view(tuple(shape))


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def share_memory(one: Tensor, other: Tensor) -> bool:
    return _address(one) == _address(other)


def _capacity(tensor: Tensor) -> int:
    return tensor.untyped_storage().nbytes() // tensor.element_size()


def _laid_out_like(tensor: Tensor, flat: Tensor) -> Tensor:
    return flat.as_strided(tensor.shape, tensor.stride(), tensor.storage_offset())


def positions(tensor: Tensor) -> Tensor:
    """Where each of its numbers lies in its storage."""
    return _laid_out_like(tensor, torch.arange(_capacity(tensor), device="cpu"))


class _Shadowed(NamedTuple):
    storage: torch.UntypedStorage  # held, so that its address is not given to another
    dtype: torch.dtype
    nodes: Tensor


class Shadows:
    """Of the storages that hold anything which depends on an input. All other tensors are constants."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._storages: dict[int, _Shadowed] = {}
        self._perhaps_copied: set[int] = set()

    def vary(self, value: Any) -> bool:
        """Whether any tensor in `value` has a shadow."""
        return any(_address(tensor) in self._storages for tensor in tensors_in(value))

    def of(self, tensor: Tensor) -> Tensor:
        if not self.vary(tensor):
            return self._constants(tensor)
        if ((shadow := self._view(tensor)) == UNKNOWN).any():
            raise Unrecordable("it uses the place of a maximum or a minimum")
        return shadow

    def _view(self, tensor: Tensor) -> Tensor:
        shadowed = self._storages[_address(tensor)]
        if shadowed.dtype != tensor.dtype:
            raise Unrecordable("it reads the bits of one dtype as another")
        return _laid_out_like(tensor, shadowed.nodes)

    def _constants(self, tensor: Tensor) -> Tensor:
        if tensor.numel() >= self._graph.most_nodes:
            raise TooLarge
        return as_shadow([self._graph.constant(value) for value in tensor.flatten().tolist()], tensor.shape)

    def give(self, tensor: Tensor, shadow: Tensor | None) -> None:
        """Shadow a tensor that a function has just made or overwritten. With None, it must not be used."""
        if not tensor.numel():
            return
        if not self.vary(tensor):
            nodes = torch.full((_capacity(tensor),), UNKNOWN, dtype=torch.int64, device="cpu")
            self._storages[_address(tensor)] = _Shadowed(tensor.untyped_storage(), tensor.dtype, nodes)
        if shadow is None:
            self._view(tensor).fill_(UNKNOWN)
        elif shadow.shape != tensor.shape:
            raise Unrecordable("it uses a form of an operation that a tape lacks")
        else:
            self._view(tensor).copy_(shadow.clone())

    def note_perhaps_copied(self, tensor: Tensor) -> None:
        """`reshape` and its like have made a view here, but in a batch with another layout they would copy."""
        self._perhaps_copied.add(_address(tensor))

    def prepare_to_write(self, tensor: Tensor) -> None:
        """Call it before the write, while the constants in the storage can still be read."""
        if not tensor.numel():
            return
        if _address(tensor) in self._perhaps_copied:
            raise Unrecordable("it writes into a reshaped tensor, which may be a view or a copy; clone it first")
        if not tensor.untyped_storage().resizable():
            raise Unrecordable("it writes into memory that it shares with NumPy")
        if not self.vary(tensor):
            whole = tensor.as_strided((_capacity(tensor),), (1,), 0)
            self.give(whole, self._constants(whole))
