"""A device that holds CPU data, says it is `cuda:0`, and raises where CUDA would.

A storage is tagged as being on the device, so views follow their base. It also counts operator calls and
host syncs: the calls that would make the host wait for the GPU.
"""

from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")

READS = {"item", "tolist", "__int__", "__float__", "__bool__", "__index__", "equal", "allclose"}
SIZED_BY_DATA = {"nonzero", "unique", "unique_consecutive", "bincount", "masked_select", "linalg_eigh"}
PRODUCTS = {"matmul", "__matmul__", "mm", "bmm", "addmm", "addmm_", "mv", "dot", "einsum", "linear"}
INDEXING = {"__getitem__", "__setitem__", "index_put_"}
UNCHECKED = {"copy_", "view_as", "expand_as", "reshape_as", "set_", "backward", "grad", "__set__"}


def tensors_in(value):
    if isinstance(value, Tensor):
        return [value]
    if isinstance(value, dict):
        value = list(value.values())
    return [tensor for item in value for tensor in tensors_in(item)] if isinstance(value, list | tuple) else []


def storage(tensor):
    return (tensor._values() if tensor.is_sparse else tensor).untyped_storage()


def on_gpu(tensor):
    return getattr(storage(tensor), "on_fake_gpu", False)


def tagged(result):
    for tensor in tensors_in(result):
        storage(tensor).on_fake_gpu = True
    return result


def is_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value.startswith(("cpu", "cuda")))


class FakeGpu(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.syncs = self.operations = 0

    def _move(self, name, tensor, args, kwargs):
        target = {"cpu": CPU, "cuda": GPU}.get(name) or kwargs.pop("device", None)
        rest = []
        for argument in args:
            if isinstance(argument, Tensor):
                target, argument = GPU if on_gpu(argument) else CPU, argument.dtype
            if is_device(argument):
                target = argument
            else:
                rest.append(argument)
        wanted = on_gpu(tensor) if target is None else torch.device(target).type == "cuda"
        self.syncs += on_gpu(tensor) and not wanted
        moved = tensor.to(CPU, *rest, copy=wanted != on_gpu(tensor), **kwargs)
        return tagged(moved) if wanted else moved

    def _check(self, name, args, operands):
        if name == "numpy" or name == "__array__":
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if name in PRODUCTS and not all(tensor.is_floating_point() for tensor in operands):
            raise RuntimeError(f"{name} is not implemented for integers on CUDA")
        if name in INDEXING:
            # A GPU tensor takes indices from the host, but not the other way round.
            if not on_gpu(args[0]) and any(tensor.dim() for tensor in operands if on_gpu(tensor)):
                raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor")
            operands = tensors_in(args[2:])
            self.syncs += any(index.dtype == torch.bool for index in tensors_in(args[1]))
        if name not in UNCHECKED and any(tensor.dim() and not on_gpu(tensor) for tensor in operands):
            raise RuntimeError(f"{name}: expected all tensors to be on the same device, but found cuda:0 and cpu")

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name == "__get__":
            attribute = func.__self__.__name__
            if attribute in ("device", "is_cuda", "is_cpu") and on_gpu(args[0]):
                return {"device": GPU, "is_cuda": True, "is_cpu": False}[attribute]
            # Autograd makes gradients out of this mode's sight.
            return tagged(func(*args)) if attribute == "grad" and on_gpu(args[0]) else func(*args)
        if name == "_has_compatible_shallow_copy_type":
            return False  # so that `Module.to` makes new parameters, with the device's tag
        if name in ("to", "cpu", "cuda"):
            return self._move(name, args[0], args[1:], kwargs)
        operands = tensors_in([args, kwargs])
        result_on_gpu = any(map(on_gpu, operands))
        if result_on_gpu:
            self._check(name, args, operands)
            self.operations += 1
            unsized = name == "repeat_interleave" and isinstance(args[min(1, len(args) - 1)], Tensor)
            self.syncs += name in READS or name in SIZED_BY_DATA or (unsized and "output_size" not in kwargs)
        if kwargs.get("device") is not None:
            result_on_gpu, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", CPU
        if result_on_gpu and kwargs.get("generator") is not None:
            raise RuntimeError("expected a 'cuda' device type for generator but found 'cpu'")
        if name == "copy_":
            return func(*args, **kwargs)
        result = func(*args, **kwargs)
        return tagged(result) if result_on_gpu else result


@contextmanager
def fake_gpu():
    with ExitStack() as stack:
        stack.enter_context(mock.patch("torch.cuda.is_available", lambda: True))
        stack.enter_context(mock.patch("torch.cuda.device_count", lambda: 1))
        stack.enter_context(mock.patch("torch.cuda.mem_get_info", lambda device=None: (12 << 30, 16 << 30)))
        for name in ("memory_reserved", "memory_allocated"):
            stack.enter_context(mock.patch(f"torch.cuda.{name}", lambda device=None: 0))
        # Argument parsing starts CUDA for any call that names it, before a mode can step in.
        stack.enter_context(mock.patch("torch.cuda._lazy_init", lambda: None))
        yield stack.enter_context(FakeGpu())
