"""Stored files, each marked with its kind, its format version and a checksum."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ..errors import StorageError, TorchdecError
from .files import PathLike

FORMAT = 4

Contents = tuple[dict[str, Tensor], dict[str, Any]]


class DamagedFile(StorageError):
    """The file is cut short or altered, as opposed to being of a newer format."""


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error


def check_format(version: Any, path: PathLike) -> None:
    if type(version) is not int or version < 1:
        raise DamagedFile(f"{path} is damaged: it has no format version")
    if version > FORMAT:
        raise StorageError(f"{path} has format {version}, newer than this torchdec's {FORMAT}; upgrade torchdec")


def _checksum(tensors: Mapping[str, Tensor], details: str, version: int) -> str:
    digest = hashlib.sha256(details.encode())
    for name in sorted(tensors):
        digest.update(name.encode())
        if version >= 3:
            digest.update(f"{tensors[name].dtype}{list(tensors[name].shape)}".encode())
        digest.update(tensors[name].numpy().tobytes())
    return digest.hexdigest()


def encode(kind: str, tensors: Mapping[str, Tensor], details: Mapping[str, Any]) -> bytes:
    """A safetensors file whose header holds `details` as JSON."""
    copies = {name: tensor.cpu().clone(memory_format=torch.contiguous_format) for name, tensor in tensors.items()}
    text = json.dumps(details, allow_nan=False)
    header = {"torchdec": kind, "format": str(FORMAT), "details": text, "sha256": _checksum(copies, text, FORMAT)}
    return safetensors.torch.save(copies, header)


def json_tensor(value: Any) -> Tensor:
    """uint8 (-,), for what a header cannot hold: NaN, and more than 100 MB."""
    return torch.from_numpy(np.frombuffer(json.dumps(value).encode(), np.uint8).copy())


def json_in(tensor: Tensor) -> Any:
    return json.loads(tensor.numpy().tobytes())


def _header(data: bytes, path: PathLike) -> dict[str, str]:
    try:
        return dict(json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__", {}))
    except (ValueError, AttributeError, TypeError) as error:
        raise DamagedFile(f"{path} is damaged or truncated, or is not a torchdec file") from error


def kind_of(data: bytes, path: PathLike) -> str | None:
    return _header(data, path).get("torchdec")


def decode(kind: str, data: bytes, path: PathLike) -> Contents:
    """The tensors and details of a file of this `kind`. `path` names it in errors."""
    header = _header(data, path)
    if header.get("torchdec") != kind:
        found = f"a {header['torchdec']}" if "torchdec" in header else "not a torchdec file"
        raise StorageError(f"{path} is not a {kind}: it is {found}")
    try:
        check_format(int(header["format"]), path)
        tensors = safetensors.torch.load(data)
        if header["sha256"] != _checksum(tensors, header["details"], int(header["format"])):
            raise DamagedFile(f"{path} is damaged: its contents do not match its checksum")
        return tensors, json.loads(header["details"])
    except (ValueError, KeyError, TypeError, safetensors.SafetensorError) as error:
        raise DamagedFile(f"{path} is damaged or truncated") from error


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """For making sense of what was decoded: a field that is missing or wrong is damage."""
    try:
        yield
    except TorchdecError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise DamagedFile(f"{path} is damaged ({fault}); restore it from a copy") from error


def require_layout(name: str, tensor: Tensor, dtype: torch.dtype, shape: Sequence[int | None]) -> None:
    """Before format 3 the checksum did not cover these, and kernels check no index. None stands for any length."""
    lengths_fit = all(each in (None, ours) for each, ours in zip(shape, tensor.shape, strict=False))
    if tensor.dtype != dtype or tensor.ndim != len(shape) or not lengths_fit:
        raise ValueError(f"{name} is {str(tensor.dtype).removeprefix('torch.')} of shape {list(tensor.shape)}")
