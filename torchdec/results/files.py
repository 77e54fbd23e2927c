"""A result as a stored file."""

import math
from dataclasses import fields
from typing import Any

import torch
from torch import Tensor

from ..problem.noisy_change import KEPT_CALL_SCHEMA
from ..problem.requirements import Requirements
from ..problem.variables import Variables
from ..search.stop import STATUSES
from ..support import schema, storage
from ..support.files import PathLike
from ..support.tensors import flatten, unflatten
from .history import History, Sample
from .milestones import Milestones, milestone_layouts
from .optima import OptimaTable
from .runs import TENSOR_FIELDS, Runs
from .solution import seems_active

_COMPOUND = ("status", "history", "variable_kinds", "optima_table", "params", "bounds", "requirements", "outputs")
_DETAILS = tuple(each.name for each in fields(Runs) if each.name not in (*TENSOR_FIELDS, *_COMPOUND))


_SCHEMA = {
    **dict.fromkeys(("problem", "method"), str),
    **dict.fromkeys(("seconds", "equality_tolerance"), schema.NUMBER),
    **dict.fromkeys(("best_known", "success_threshold"), schema.MAYBE_NUMBER),
    "settings": dict,
    "seed": int,
    "constraint_names": [str],
    "params?": [str],
    **dict.fromkeys(("is_sweep?", "is_noisy?"), bool),
    "device?": str,
    "kept_calls?": [KEPT_CALL_SCHEMA],
    "recordable_share?": schema.MAYBE_NUMBER,
    **dict.fromkeys(("against?", "backend?"), (str, type(None))),
}


def encode_result(result: Runs) -> bytes:
    tensors = {name: getattr(result, name) for name in TENSOR_FIELDS}
    tensors["status"] = torch.tensor([status.code for status in result.status], dtype=torch.int8, device="cpu")
    tensors |= {f"history.{name}": getattr(result.history, name) for name in ("generations", *Sample._fields)}
    tensors |= {f"population.{generation}": points for generation, points in result.history.populations.items()}
    tensors |= flatten(result.history.milestones, "milestones")
    tensors |= {"optima.rows": result.optima_table.rows, "optima.widths": result.optima_table.widths}
    tensors |= {} if result.bounds is None else {"bounds": result.bounds}
    tensors |= {
        f"param.{place}": each if each.stride(0) else each[:1] for place, each in enumerate(result.params.values())
    }
    details = {"params": list(result.params)} | {name: getattr(result, name) for name in _DETAILS}
    details |= {"variables": result.variable_kinds.as_json(), "optima_pooled": result.optima_table.pooled}
    if result.requirements:
        details["requirements"], tensors["outputs"] = result.requirements.as_json(), storage.json_tensor(result.outputs)
    return storage.encode("result", tensors, details)


def decode_fields(data: bytes, path: PathLike) -> dict[str, Any]:
    tensors, details = storage.decode("result", data, path)
    schema.check(details, _SCHEMA)
    _require_layouts(tensors, details)
    return _decoded(tensors, details)


def _require_layouts(tensors: dict[str, Tensor], details: dict[str, Any]) -> None:
    runs, samples, real = tensors["status"].numel(), tensors["history.generations"].numel(), tensors["x"].dtype
    size = details["variables"]["size"] if "variables" in details else tensors["x"].shape[-1]
    count, whole = tensors["inequalities"].shape[-1], torch.int64
    layouts: dict[str, tuple[torch.dtype, tuple[int | None, ...]]] = {
        "x": (real if real.is_floating_point else torch.float64, (runs, size)),
        **dict.fromkeys(("fun", "violation"), (real, (runs,))),
        **dict.fromkeys(("inequalities", "inequality_scales"), (real, (runs, count))),
        "equalities": (real, (runs, len(details["constraint_names"]) - count)),
        "multipliers": (real, (runs, len(details["constraint_names"]))),
        "standard_errors": (real, (runs, 1 + len(details["constraint_names"]))),
        "bound_multipliers": (real, (runs, size)),
        "is_active": (torch.bool, (runs, count)),
        "is_unproven": (torch.bool, (runs, len(details["constraint_names"]))),
        "is_flat": (torch.bool, (runs,)),
        "status": (torch.int8, (runs,)),
        "history.generations": (whole, (samples,)),
        "history.evaluations": (whole, (samples, runs)),
        **dict.fromkeys(("history.fun", "history.violation"), (real, (samples, runs))),
        "history.filter_size": (torch.int16, (samples, runs)),
        "optima.rows": (torch.float64, (runs, None, 2 + size)),
        "optima.widths": (torch.float64, (size,)),
        "outputs": (torch.uint8, (None,)),
        "bounds": (torch.float64, (size, 2)),
        **{f"milestones.{name}": each for name, each in milestone_layouts(details["best_known"], runs, real).items()},
    }
    for name, tensor in tensors.items():
        if name.startswith("param."):
            storage.require_layout(name, tensor, tensor.dtype, (1 if len(tensor) == 1 else runs, *tensor.shape[1:]))
            continue
        otherwise = (real, (None, size)) if name.startswith("population.") else (whole, (runs,))
        storage.require_layout(name, tensor, *layouts.get(name, otherwise))


def _decoded(tensors: dict[str, Tensor], details: dict[str, Any]) -> dict[str, Any]:
    populations = {int(key.split(".")[1]): points for key, points in tensors.items() if key.startswith("population.")}
    history = {name: tensors[f"history.{name}"] for name in ("generations", *Sample._fields)}
    runs, names = len(tensors["fun"]), details.get("params", ())
    params = (tensors[f"param.{place}"] for place in range(len(names)))
    details["params"] = {name: each.expand(runs, *each.shape[1:]) for name, each in zip(names, params, strict=True)}
    details.setdefault("is_sweep", runs > 1 and not details.get("optima_pooled", True))
    if "requirements" in details:
        details["requirements"] = Requirements.from_json(details["requirements"])
        details["outputs"] = tuple(
            dict(each) for each, _ in zip(storage.json_in(tensors["outputs"]), range(runs), strict=True)
        )
    if "variables" in details:
        details["variable_kinds"] = Variables.from_json(details.pop("variables"))
        pooled = details.pop("optima_pooled")
        details["optima_table"] = OptimaTable(tensors["optima.rows"], tensors["optima.widths"], pooled)
    else:  # format 1 has neither names nor optima, and does not say whether its runs were a sweep
        x, cost = tensors["x"], tensors["fun"].masked_fill(tensors["violation"] > 0, math.inf)
        details["variable_kinds"] = Variables(x.shape[1])
        details["optima_table"] = OptimaTable.of(x, cost, None, torch.zeros_like(x[0]).double(), pooled=False)
    tensors.setdefault("inequality_scales", torch.ones_like(tensors["inequalities"]))  # before format 3
    tensors.setdefault("is_active", seems_active(tensors["inequalities"], tensors["inequality_scales"]))
    tensors.setdefault("is_flat", torch.zeros_like(tensors["fun"], dtype=torch.bool))
    tensors.setdefault("multipliers", torch.cat([tensors["inequalities"], tensors["equalities"]], 1) * math.nan)
    tensors.setdefault("bound_multipliers", tensors["x"] * math.nan)
    tensors.setdefault("standard_errors", tensors["x"].new_zeros(runs, 1 + len(details["constraint_names"])))
    tensors.setdefault("is_unproven", torch.zeros_like(tensors["multipliers"], dtype=torch.bool))
    details |= {name: tensors[name] for name in TENSOR_FIELDS} | {"bounds": tensors.get("bounds")}
    details["constraint_names"] = tuple(details["constraint_names"])
    details["status"] = tuple(STATUSES[code] for code in tensors["status"].tolist())
    milestones = unflatten(Milestones | None, tensors, "milestones")
    return details | {
        "history": History(**history, populations=dict(sorted(populations.items())), milestones=milestones)
    }
