"""Tensors that say they are on a CUDA device, and that torch computes on the CPU.

A mark on its storage says which device a tensor is on. The results of an operation go where its operands are.
"""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

HOST = None
LOST = "CUDA error: an illegal memory access was encountered"
FIRST_OPERAND_DECIDES = {"copy_", "new_tensor", "view_as", "expand_as", "reshape_as", "result_type", "__set__"}
FIRST_OPERAND_DECIDES |= {"_has_compatible_shallow_copy_type"}
DESCRIBING = {"__get__", "__len__", "size", "dim", "numel"}  # they do not touch the device
INDEXING = {"__getitem__", "__setitem__"}  # which take indices from the host too


def index_of(tensor):
    """Of its device, or `HOST`."""
    try:
        return getattr(tensor.untyped_storage(), "cuda_index", HOST)
    except (NotImplementedError, RuntimeError):  # it has no storage, as a sparse one
        return HOST


def tensors_in(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, (list, tuple)):
            yield from tensors_in(value)


def named_index(device):
    device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    if device.type != "cuda":
        return HOST
    return torch.cuda.current_device() if device.index is None else device.index


def marked(tensor, index):
    if index is not HOST and tensor.layout == torch.strided:
        tensor.untyped_storage().cuda_index = index
    return tensor


def moved(tensor, index):
    return tensor if index_of(tensor) == index else marked(tensor.clone(), index)


class DeviceTensors(TorchFunctionMode):
    """If it is `strict`, it refuses to mix devices or to show NumPy a device's memory, as torch does."""

    def __init__(self, strict, is_lost):
        super().__init__()
        self._strict, self._is_lost = strict, is_lost

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = function.__name__, kwargs or {}
        if name == "__get__" and (index := index_of(args[0])) is not HOST:
            facts = {"device": torch.device("cuda", index), "is_cuda": True, "is_cpu": False}
            if (fact := getattr(function.__self__, "__name__", None)) in facts:
                return facts[fact]
        if name in ("device", "_parse_to"):
            return function(*args, **kwargs)
        operands = list(tensors_in([*args, *kwargs.values()]))
        indices = [index_of(each) for each in operands]
        is_on_device = any(index is not HOST for index in indices)
        if is_on_device and self._is_lost() and name not in DESCRIBING:
            raise RuntimeError(LOST)
        if name in ("to", "cuda", "cpu", "type_as"):
            return self._convert(name, *args, **kwargs)
        if (device := kwargs.get("device")) is not None and not _is_meta(device):
            if named_index(device) is not HOST and self._is_lost():
                raise RuntimeError(LOST)
            made = function(*args, **kwargs | {"device": "cpu"})
            return moved(made, named_index(device)) if isinstance(made, Tensor) else made
        if not is_on_device:
            return function(*args, **kwargs)
        if name in ("numpy", "__array__"):
            if self._strict and not kwargs.get("force"):
                raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() to copy it first.")
            return function(moved(args[0], HOST), *args[1:], **kwargs)
        index = self._common_index(name, operands, indices)
        result = function(*args, **kwargs)
        held = {each.untyped_storage() for each in operands if each.layout == torch.strided}
        for each in tensors_in([result]):
            if each.layout == torch.strided and each.untyped_storage() not in held:
                marked(each, index)
        return result

    def _common_index(self, name, operands, indices):
        if name in FIRST_OPERAND_DECIDES or (name in INDEXING and indices[0] is not HOST):
            return indices[0]
        # A number on the host may join any tensor.
        used = {index for each, index in zip(operands, indices, strict=True) if each.ndim or index is not HOST}
        if self._strict and len(used) > 1:
            raise RuntimeError("Expected all tensors to be on the same device, but found two devices, cuda:0 and cpu!")
        return next(index for index in used if index is not HOST)

    def _convert(self, name, tensor, *args, copy=False, **kwargs):
        if name in ("cuda", "cpu"):
            return moved(tensor, named_index(next(iter(args), kwargs.get("device")) or name))
        if args and isinstance(args[0], Tensor):
            return moved(tensor.to(args[0].dtype, copy=copy), index_of(args[0]))
        device, dtype, _, memory_format = torch._C._nn._parse_to(*args, **kwargs)
        if device is not None and _is_meta(device):
            return tensor.to(*args, **kwargs)
        converted = tensor.to(dtype or tensor.dtype, copy=copy, memory_format=memory_format)
        return moved(converted, index_of(tensor) if device is None else named_index(device))


def _is_meta(device):
    return str(device) == "meta"
