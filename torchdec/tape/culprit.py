"""Naming the torch function that the recorder has refused, as the user knows it, with the user's line."""

import sys
import traceback
from types import FrameType
from typing import Any

import torch
from torch.overrides import resolve_name

from ..errors import is_user_s_file

_HOLDERS = torch.nn.Module, torch.distributions.Distribution
_TRANSFORM = "torch.vmap or torch.func"


def _public_name(function: Any) -> str:
    name = function.__name__
    if str(getattr(function, "__module__", "")).startswith("torch._ops"):
        return f"torch.ops.{function}"
    # Torch's own table has one name for a function with two, and may choose the rarer.
    for prefix, space in (("torch.nn.functional", torch.nn.functional), ("torch", torch), ("Tensor", torch.Tensor)):
        if getattr(space, name, None) is function:
            return f"{prefix}.{name}"
    known = resolve_name(function) or f"{getattr(function, '__module__', None) or 'torch'}.{name}"
    return known.removesuffix(".__get__").replace("torch.Tensor.", "Tensor.")


def _caller(frames: list[FrameType], function: Any) -> str | None:
    """Torch's layer, distribution or other function that has called it, among `frames` from the innermost on."""
    frames = [each for each in frames if each.f_globals.get("__name__", "").startswith("torch.")]
    for kind in (type(each.f_locals.get("self")) for each in frames):
        for space in (torch.nn, torch.distributions):
            if issubclass(kind, _HOLDERS) and getattr(space, kind.__name__, None) is kind:
                return f"{space.__name__}.{kind.__name__}"
    for frame in frames[-1:]:
        module, name = frame.f_globals["__name__"], frame.f_code.co_qualname
        if name != function.__name__ and _is_public(f"{module}.{name}") and name.isidentifier():
            return f"{module}.{name}"
    return None


def _is_public(name: str) -> bool:
    """An operator's method is."""
    return "._" not in name or name.endswith("__")


def culprit(function: Any) -> tuple[str, str]:
    """Its name, and where it is being called, if that is known."""
    passed, line = [], None
    for frame, number in traceback.walk_stack(sys._getframe(1)):
        if frame.f_code.co_name == "record" and frame.f_globals.get("__package__") == __package__:
            break  # beyond it is only the line that asked for the solve
        if is_user_s_file(frame.f_code.co_filename):
            line = f"{frame.f_code.co_filename}, line {number}"
            break
        passed.append(frame)
    name, caller = _public_name(function), _caller(passed, function)
    if torch._C._are_functorch_transforms_active():  # the function itself may be one that a tape has
        name, caller = _TRANSFORM, None
    elif caller and not _is_public(name):
        name, caller = caller, None
    return name, ", at ".join(filter(None, [caller and f"in {caller}", line]))
