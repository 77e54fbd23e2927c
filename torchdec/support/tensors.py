"""Tensor helpers shared by every method.

Inside the solver the run axis is always the second to last: points are (n, runs, N), values (runs, N) and
per-run numbers (runs, 1). A coordinate is then contiguous, and any state can be cut to the live runs alike.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import torch
from torch import Tensor

INF = float("inf")
HOST = torch.device("cpu")
_LEAVES = Tensor, np.ndarray
Tree = TypeVar("Tree")


def take(rows: Tensor, members: Tensor) -> Tensor:
    """Pick `members` (runs, P) of each run from `rows` (k, runs, N), giving (k, runs, P)."""
    return rows.gather(2, members.expand(rows.shape[0], -1, -1))


def fold(rows: Tensor, combine: Callable[[Tensor, Tensor], Tensor] = torch.add) -> Tensor:
    """Add or multiply along the first axis. Unlike with `sum`, the rounding does not depend on the batch."""
    spare = []
    while (count := rows.shape[0]) > 3:
        rows, upper, *odd = rows.split_with_sizes([count // 2] * 2 + [1] * (count % 2))
        rows = combine(rows, upper)
        spare += [row[0] for row in odd]
    return functools.reduce(combine, [*rows.unbind(), *spare])


def map_tensors(function: Callable[..., Any], tree: Tree, *others: Tree) -> Tree:
    """Apply `function` to the matching tensors or arrays of nested tuples, keeping other fields as they are."""
    node: Any = tree
    if isinstance(node, tuple):
        # Most fields are leaves, and a solve with a callback maps its whole state twice in every generation.
        mapped = [
            function(*field) if type(field[0]) in _LEAVES else map_tensors(function, *field)
            for field in zip(node, *others, strict=True)
        ]
        node = tuple(mapped) if type(node) is tuple else type(node)(*mapped)
    elif isinstance(node, dict):
        node = {name: map_tensors(function, each, *(other[name] for other in others)) for name, each in node.items()}  # type: ignore[index]
    elif node is not None and isinstance(node, (np.ndarray, Tensor)):
        node = function(node, *others)
    return node  # type: ignore[no-any-return]


def as_arrays(tree: Any, runs: slice = slice(None)) -> Any:
    """Copies of the tensors, on the host."""
    return map_tensors(lambda tensor: tensor.numpy(force=True)[..., runs, :].copy(), tree)


def on_device(tree: Tree, device: torch.device) -> Tree:
    return map_tensors(lambda tensor: tensor.to(device), tree)


def on_host(tree: Tree) -> Tree:
    return on_device(tree, HOST)


def as_tensors(tree: Tree) -> Tree:
    return map_tensors(torch.from_numpy, tree)


def arrays_in(tree: tuple[Any, ...]) -> list[np.ndarray]:
    """Of nested tuples. It is several times as fast as `map_tensors`, since it builds no new ones."""
    nodes = list(tree)
    for node in nodes:
        if isinstance(node, tuple):
            nodes += node
    return [node for node in nodes if type(node) is np.ndarray]


def first_of_each(points: np.ndarray) -> np.ndarray:
    """The places, in order, of the points (k, n) that differ from all before them."""
    return np.sort(np.unique(points, axis=0, return_index=True)[1])


def places_in_groups(groups: np.ndarray) -> np.ndarray:
    """(k,): how many entries of the sorted `groups` (k,) come before each one and equal it."""
    places: np.ndarray = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return places


def even_slices(length: int, parts: int) -> list[slice]:
    """Consecutive ones that cover the length, and differ in theirs by at most one."""
    return [slice(length * part // parts, length * (part + 1) // parts) for part in range(parts)]


def select_runs(tree: Tree, rows: Tensor) -> Tree:
    """The state of the runs at `rows` (k,)."""
    return map_tensors(lambda tensor: tensor.index_select(-2, rows.to(tensor.device)), tree)


def replace_runs(tree: Tree, rows: Tensor, part: Tree) -> Tree:
    """A copy of `tree` in which the runs at `rows` (k,) have the state `part`."""
    return map_tensors(lambda whole, new: whole.index_copy(-2, rows, new), tree, part)


def flatten(tree: Any, prefix: str) -> dict[str, Tensor]:
    """The tensors of nested named tuples, keyed by their dotted path."""
    if tree is None:
        return {}
    if isinstance(tree, Tensor):
        return {prefix: tree}
    fields = tree if isinstance(tree, dict) else tree._asdict()
    named = (flatten(field, f"{prefix}.{name}") for name, field in fields.items())
    return {key: tensor for part in named for key, tensor in part.items()}


def unflatten(kind: Any, tensors: Mapping[str, Tensor], prefix: str) -> Any:
    """Rebuild what `flatten` took apart, as the named tuple class `kind`."""
    if type(None) in get_args(kind):
        present = any(key == prefix or key.startswith(f"{prefix}.") for key in tensors)
        return unflatten(get_args(kind)[0], tensors, prefix) if present else None
    if get_origin(kind) is dict:
        return {key.removeprefix(f"{prefix}."): each for key, each in tensors.items() if key.startswith(f"{prefix}.")}
    if not hasattr(kind, "_fields"):
        return tensors[prefix]
    return kind(*(unflatten(field, tensors, f"{prefix}.{name}") for name, field in get_type_hints(kind).items()))
