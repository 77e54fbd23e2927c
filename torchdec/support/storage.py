"""Stored files: written atomically, and each marked with its kind, its format version and a checksum."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ..errors import StorageError

FORMAT = 2
PARTIAL_SUFFIX = ".partial"

PathLike = str | os.PathLike[str]
Contents = tuple[dict[str, Tensor], dict[str, Any]]


class DamagedFile(StorageError):
    """The file is cut short or altered, as opposed to being of a newer format."""


def write_atomically(path: PathLike, data: bytes) -> None:
    """After a crash or a full disk, `path` holds either what it held before or all of `data`."""
    target = Path(path)
    partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot write {target}: {error.strerror}. What was saved before is intact") from error


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error


def check_format(version: Any, path: PathLike) -> None:
    if not isinstance(version, int) or version < 1:
        raise DamagedFile(f"{path} is damaged: it has no format version")
    if version > FORMAT:
        raise StorageError(f"{path} has format {version}, newer than this torchdec's {FORMAT}; upgrade torchdec")


def _checksum(tensors: Mapping[str, Tensor], details: str) -> str:
    digest = hashlib.sha256(details.encode())
    for name in sorted(tensors):
        digest.update(name.encode())
        digest.update(tensors[name].numpy().tobytes())
    return digest.hexdigest()


def encode(kind: str, tensors: Mapping[str, Tensor], details: Mapping[str, Any]) -> bytes:
    """A safetensors file whose header holds `details` as JSON."""
    copies = {name: tensor.cpu().clone(memory_format=torch.contiguous_format) for name, tensor in tensors.items()}
    text = json.dumps(details, allow_nan=False)
    header = {"torchdec": kind, "format": str(FORMAT), "details": text, "sha256": _checksum(copies, text)}
    return safetensors.torch.save(copies, header)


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
        if header["sha256"] != _checksum(tensors, header["details"]):
            raise DamagedFile(f"{path} is damaged: its contents do not match its checksum")
        return tensors, json.loads(header["details"])
    except (ValueError, KeyError, safetensors.SafetensorError) as error:
        raise DamagedFile(f"{path} is damaged or truncated") from error
