"""Bounds that are in an autograd graph, in any form that a problem takes them."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from .variables import Integer, Real

Place = tuple[int, ...]


def is_in_graph(value: Tensor) -> bool:
    return value.requires_grad or forward_ad.unpack_dual(value).tangent is not None


def _parts(bounds: Any) -> list[Any] | None:
    if isinstance(bounds, (Real, Integer)):
        return [bounds.lower, bounds.upper]
    if isinstance(bounds, Mapping):
        return list(bounds.values())
    return list(bounds) if isinstance(bounds, (list, tuple)) else None


def _placed_tensors(bounds: Any, place: Place = ()) -> Iterator[tuple[Place, Tensor]]:
    """Each with its place in the table of bounds."""
    if isinstance(bounds, Tensor):
        yield place, bounds
    for index, part in enumerate(_parts(bounds) or ()):
        if not isinstance(part, (float, int)):
            yield from _placed_tensors(part, (*place, index))


def tensors_among(bounds: Any) -> Iterator[Tensor]:
    return (tensor for _, tensor in _placed_tensors(bounds))


def detached(bounds: Any) -> Any:
    """The same form, with numbers for its tensors."""
    if isinstance(bounds, Tensor):
        return bounds.item() if bounds.numel() == 1 else bounds.tolist()
    if isinstance(bounds, Mapping):
        return {name: detached(each) for name, each in bounds.items()}
    if isinstance(bounds, (Real, Integer)):
        return type(bounds)(**{name: detached(each) for name, each in vars(bounds).items()})
    return [detached(each) for each in bounds] if isinstance(bounds, (list, tuple)) else bounds


def attached_table(bounds: Any, table: Tensor) -> Tensor:
    """The `table` (n, 2) or (runs, n, 2) that was read from these bounds, on their device and in their graph."""
    tensors = [(place, tensor) for place, tensor in _placed_tensors(bounds) if is_in_graph(tensor)]
    dtype = torch.float32 if tensors[0][1].is_mps else table.dtype
    table = table.to(dtype).to(tensors[0][1].device, copy=True)
    for place, tensor in tensors:
        table[place] = tensor.reshape(table[place].shape)
    return table
