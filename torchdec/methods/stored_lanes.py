"""The lanes of local search in a checkpoint. Each field is stored by its name, so their layout in memory is free."""

import numpy as np
import torch
from torch import Tensor

from ..search.search import Rules
from ..support import storage

_PREFIX = "lanes."
_ROWS = "state.local.run", "state.local.kept"


def with_named_fields(tensors: dict[str, Tensor], rules: Rules) -> dict[str, Tensor]:
    """Each is (runs, -)."""
    if _ROWS[0] not in tensors:
        return tensors
    from .lanes import named_fields  # it loads Numba

    fields = named_fields(tensors[_ROWS[0]].numpy(), tensors[_ROWS[1]].numpy(), rules)
    named = {_PREFIX + name: torch.from_numpy(field.copy()).flatten(1) for name, field in fields.items()}
    return {name: tensor for name, tensor in tensors.items() if name not in _ROWS} | named


def _blank_rows(runs: int, lanes: int, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    from .lanes import Dimensions, layout_of

    lengths = layout_of(Dimensions.of(rules)).lengths
    return np.zeros((runs, lengths["run"]), np.int64), np.zeros((runs, lanes * lengths["kept"]), np.int64)


def blank_fields(runs: int, lanes: int, rules: Rules) -> dict[str, Tensor]:
    """Every stored field, as zeros."""
    return with_named_fields(
        dict(zip(_ROWS, map(torch.from_numpy, _blank_rows(runs, lanes, rules)), strict=True)), rules
    )


def with_rows(tensors: dict[str, Tensor], rules: Rules) -> dict[str, Tensor]:
    """The reverse of `with_named_fields`."""
    if not any(name.startswith(_PREFIX) for name in tensors):
        return tensors
    from .lanes import named_fields

    runs, lanes = tensors[_PREFIX + "lane.search.phase"].shape
    rows = _blank_rows(runs, lanes, rules)
    for name, field in named_fields(*rows, rules).items():
        if name == "lane.leader" or (name == "lane.combinations" and tensors[_PREFIX + name].numel() > field.size):
            continue  # the first is written before it is read, and a descent does without the second
        stored, like = tensors[_PREFIX + name], torch.from_numpy(field.copy()).flatten(1)
        storage.require_layout(_PREFIX + name, stored, like.dtype, like.shape)
        field[...] = stored.numpy().reshape(field.shape)
    descents = named_fields(*rows, rules)
    if tensors[_PREFIX + "lane.combinations"].numel() > descents["lane.combinations"].size:
        descents["lane.search.candidates"][...] = 0
    others = {name: tensor for name, tensor in tensors.items() if not name.startswith(_PREFIX)}
    return others | dict(zip(_ROWS, map(torch.from_numpy, rows), strict=True))
