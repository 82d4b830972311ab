"""A device that holds CPU data, says it is `cuda:0`, and raises where CUDA would.

A storage is tagged as being on the device, so views follow their base. With `counting`, it also counts launches, which
are operators that are not views, and syncs: the calls that would make the host wait for the GPU.
"""

import sys
from collections import Counter
from contextlib import contextmanager, nullcontext
from unittest import mock

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from torch_smt.runtime.gpu_kernels import gpu_kernels

GUARDS, GUARD = 64, 77
GPU, CPU = torch.device("cuda", 0), torch.device("cpu")

WAITING = {
    *("_local_scalar_dense", "equal", "allclose", "is_nonzero", "_linalg_check_errors", "_linalg_eigh", "multinomial"),
    *("nonzero", "_unique2", "unique_dim", "unique_consecutive", "bincount", "masked_select", "histc", "nanmedian"),
}
ALLOCATING = {"empty", "empty_like", "new_empty", "empty_strided", "new_empty_strided", "_unsafe_view", "lift_fresh"}
FROM_THE_HOST = {"tensor", "as_tensor", "new_tensor"}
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


def caller():
    """The innermost line of the package that is running."""
    frame = sys._getframe()
    while frame and "torch_smt" not in frame.f_globals.get("__name__", ""):
        frame = frame.f_back
    return f"{frame.f_globals['__name__']}:{frame.f_lineno}" if frame else ""


class Operators(TorchDispatchMode):
    """Sees the operators that a call on the device breaks into, and those of a backward pass."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        is_view = func.is_view or name in ALLOCATING or func.namespace != "aten"
        by_mask = name.startswith("index") and any(index.dtype == torch.bool for index in tensors_in(args[1]))
        unsized = name == "repeat_interleave" and kwargs.get("output_size") is None
        self.gpu.count(launches=not is_view, syncs=name in WAITING or by_mask or unsized)
        return func(*args, **kwargs)


class FakeGpu(TorchFunctionMode):
    def __init__(self, counting):
        super().__init__()
        self.counting, self.launches, self.syncs = counting, Counter(), Counter()  # by the line that made them

    def count(self, launches=0, syncs=0):
        if self.counting and (launches or syncs):
            line = caller()
            self.launches[line] += launches
            self.syncs[line] += syncs

    def launch(self, kernel, programs, *arguments, **constants):
        """Under Triton's interpreter. Each tensor lies between guards, which the kernel must leave alone."""
        assert all(map(on_gpu, tensors_in(arguments))), "a kernel cannot read the host's memory"
        assert all(tensor.is_contiguous() for tensor in tensors_in(arguments))
        with torch._C.DisableTorchFunction():
            framed = {
                id(tensor): pad(tensor.flatten(), (GUARDS, GUARDS), value=GUARD) for tensor in tensors_in(arguments)
            }
            kernel[(max(1, programs),)](
                *(framed[id(part)][GUARDS:] if id(part) in framed else part for part in arguments), **constants
            )
            for tensor in tensors_in(arguments):
                before, inside, after = framed[id(tensor)].split([GUARDS, tensor.numel(), GUARDS])
                assert (before == GUARD).all() and (after == GUARD).all(), "a kernel wrote outside its tensor"
                tensor.data.copy_(inside.view_as(tensor))

    def count_kernel(self, name, fused, plain, variant=""):
        """The interpreter is too slow for a corpus: a kernel's path is counted, and the tensor code gives values."""
        with mock.patch.object(gpu_kernels, "launch", lambda *_, **__: self.count(launches=1)):
            fused()
        with mock.patch.object(self, "counting", False):
            return plain()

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
        is_queued = kwargs.get("non_blocking") and (not wanted or getattr(storage(tensor), "pinned", False))
        if wanted != on_gpu(tensor):
            self.count(launches=1, syncs=not is_queued)
        elif wanted and {*rest, kwargs.get("dtype")} - {None, tensor.dtype}:
            self.count(launches=1)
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
            indices = args[1] if isinstance(args[1], tuple) else [args[1]]
            self.count(
                syncs=any(
                    isinstance(index, list) or (isinstance(index, Tensor) and index.dim() and not on_gpu(index))
                    for index in indices
                )
            )
            # A number that is assigned through indices is first copied to the device.
            self.count(syncs=name == "__setitem__" and not operands and bool(tensors_in(args[1])))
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
        if name == "pin_memory":
            copy = args[0].clone()
            storage(copy).pinned = True
            return copy
        operands = tensors_in([args, kwargs])
        result_on_gpu = any(map(on_gpu, operands))
        if result_on_gpu:
            self._check(name, args, operands)
        if kwargs.get("device") is not None:
            result_on_gpu, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", CPU
        if result_on_gpu and kwargs.get("generator") is not None:
            raise RuntimeError("expected a 'cuda' device type for generator but found 'cpu'")
        is_copied = name == "copy_" and on_gpu(args[0]) != all(map(on_gpu, operands[1:]))
        self.count(syncs=is_copied or (result_on_gpu and (name in FROM_THE_HOST or name == "tolist")))
        with Operators(self) if self.counting and result_on_gpu else nullcontext():
            result = func(*args, **kwargs)
        return tagged(result) if result_on_gpu and name != "copy_" else result


@contextmanager
def fake_gpu(counting=False, interpreting=False):
    """It runs the tensor code, unless it is `interpreting` the Triton kernels."""
    gpu = FakeGpu(counting)
    patches = {
        "is_available": lambda: True,
        "device_count": lambda: 1,
        "get_device_name": lambda device=None: "a simulated GPU",
        "mem_get_info": lambda device=None: (78 << 30, 80 << 30) if counting else (12 << 30, 16 << 30),
        "memory_reserved": lambda device=None: 0,
        "memory_allocated": lambda device=None: 0,
        "synchronize": lambda device=None: gpu.count(syncs=1),
        "_lazy_init": lambda: None,  # argument parsing starts CUDA for a call that names it, before a mode can step in
    }
    if interpreting:
        kernels = {"launch": gpu.launch, "agreed": Counter(), "failures": {}}
    else:
        kernels = {"run": gpu.count_kernel} if counting else {"is_on": lambda name, device: False}
    # A CUDA build of torch would hand an LSTM to cuDNN, which asks for a real card.
    no_cudnn = torch.backends.cudnn.flags(enabled=False)
    with mock.patch.multiple(torch.cuda, **patches), mock.patch.multiple(gpu_kernels, **kernels), no_cudnn, gpu:
        yield gpu
