"""A device that holds CPU data, says it is `cuda:0`, and raises where CUDA would.

A storage is tagged with its card, so views follow their base. A call whose tensors all lie on one card just tags its
results. Any other call is followed operator by operator, since that is where PyTorch has its rules on mixing devices.

With `counting`, it also counts launches, which are operators that are not views, and syncs: the calls that would make
the host wait for the GPU.
"""

import sys
from collections import Counter
from contextlib import ExitStack, contextmanager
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
FROM_THE_HOST = {"tensor", "as_tensor", "asarray", "new_tensor"}
PRODUCTS = {"matmul", "__matmul__", "mm", "bmm", "addmm", "addmm_", "baddbmm", "mv", "dot", "einsum", "linear"}
INDEXING = {"__getitem__", "__setitem__", "index_put_"}
UNCHECKED = {"set_", "backward", "grad", "__set__", "__deepcopy__"}

# These hold the names of operators, without the underscore of one that works in place.
TAKING_INDICES = {"index", "index_put", "_index_put_impl"}
TAKING_A_HOST_NUMBER = {"fill", "masked_fill", "index_fill", "floor_divide", "rsub", "where"}
"""Beside the pointwise operators, these take a CPU tensor with no dimensions."""


def tensors_in(value):
    if isinstance(value, Tensor):
        return [value]
    if isinstance(value, dict):
        value = list(value.values())
    return [tensor for item in value for tensor in tensors_in(item)] if isinstance(value, list | tuple) else []


def storage(tensor):
    return (tensor._values() if tensor.is_sparse else tensor).untyped_storage()


def device_of(tensor):
    return getattr(storage(tensor), "fake_device", CPU)


def on_gpu(tensor):
    return device_of(tensor) != CPU


def tagged(result, device):
    for tensor in tensors_in(result):
        storage(tensor).fake_device = device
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


class DeviceRules(TorchDispatchMode):
    """Gives each operator of one call its device, or refuses the mixture, as PyTorch does.

    A tensor that stands for a Python number, such as a size or an index with no dimensions, never reaches an operator
    but for `item`. So it may lie anywhere, and has no say in where the result lies.
    """

    def __init__(self, operands):
        super().__init__()
        # A tensor that the call makes from nothing is on neither side yet: on a real card it would be made there.
        self.host_storages = [storage(tensor) for tensor in operands if not on_gpu(tensor)]

    def _on_host(self, tensor):
        return any(storage(tensor) is known for known in self.host_storages)

    def _check_indexing(self, tensor, indices, values):
        for index in indices:
            if on_gpu(index) and device_of(index) != device_of(tensor):
                raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor")
        for value in values:
            is_placed = on_gpu(value) or self._on_host(value)
            if is_placed and value.dim() and device_of(value) != device_of(tensor):
                raise RuntimeError("expected the values to be on the same device as the indexed tensor")

    def _check_mixture(self, func, name, operands, written):
        cards = {device_of(tensor) for tensor in operands if on_gpu(tensor)}
        on_host = [tensor for tensor in operands if self._on_host(tensor)]
        takes_a_number = torch.Tag.pointwise in func.tags or name in TAKING_A_HOST_NUMBER
        are_numbers = not any(tensor.dim() for tensor in on_host) and not any(map(self._on_host, written))
        if len(cards) > 1 or (cards and on_host and not (takes_a_number and are_numbers)):
            found = " and ".join(sorted({str(device_of(tensor)) for tensor in operands}))
            raise RuntimeError(f"{name}: expected all tensors to be on the same device, but found {found}")

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        full_name = func.overloadpacket.__name__
        name = full_name.rstrip("_")
        operands = tensors_in([args, kwargs])
        if name == "copy" or name in TAKING_INDICES:
            if name != "copy":
                self._check_indexing(args[0], tensors_in(args[1]), tensors_in(args[2:]))
            operands = operands[:1]
        else:
            written = tensors_in([args[:1] if full_name != name else (), kwargs.get("out")])
            self._check_mixture(func, name, operands, written)
        result = func(*args, **kwargs)
        if card := next((device_of(tensor) for tensor in operands if on_gpu(tensor)), None):
            return tagged(result, card)
        if any(map(self._on_host, operands)):
            self.host_storages += map(storage, tensors_in(result))
        return result


class FakeGpu(TorchFunctionMode):
    def __init__(self, counting):
        super().__init__()
        self.counting = counting
        self.launches = Counter()  # by the line that made them
        self.syncs = Counter()  # likewise
        self.current_card = 0
        self.opened_cards = set()  # those on which CUDA would have opened a context, which takes memory

    def exchange_card(self, index):
        """Makes that card the current one, and returns the one before."""
        before = self.current_card
        if index >= 0:
            self.current_card = index
        return before

    def _named(self, device):
        device = torch.device(device)
        if device.type != "cuda":
            return device
        index = self.current_card if device.index is None else device.index
        self.opened_cards.add(index)
        return torch.device("cuda", index)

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
        target = name if name in ("cpu", "cuda") else kwargs.pop("device", None)
        rest = []
        for argument in args:
            if isinstance(argument, Tensor):
                target = device_of(argument)
                argument = argument.dtype
            if is_device(argument):
                target = argument
            else:
                rest.append(argument)
        target = device_of(tensor) if target is None else self._named(target)
        moves = target != device_of(tensor)
        is_queued = kwargs.get("non_blocking") and (target == CPU or getattr(storage(tensor), "pinned", False))
        if moves:
            self.count(launches=1, syncs=not is_queued)
        elif target != CPU and {*rest, kwargs.get("dtype")} - {None, tensor.dtype}:
            self.count(launches=1)
        kwargs["copy"] = moves or kwargs.get("copy", False)
        return tagged(tensor.to(CPU, *rest, **kwargs), target)

    def _pin(self, tensor):
        if on_gpu(tensor):
            raise RuntimeError("cannot pin a CUDA tensor: only dense CPU tensors can be pinned")
        self.opened_cards.add(self.current_card)
        copy = tensor.clone()
        storage(copy).pinned = True
        return copy

    def _from_the_host(self, name, func, args, kwargs):
        """Runs `torch.tensor` or its like. A list's items are read as numbers, even if they lie on a card."""
        like = args[0] if args and isinstance(args[0], Tensor) else None
        target = kwargs.pop("device", None) or (CPU if like is None else device_of(like))
        result = func(*args, **kwargs)
        if name != "new_tensor" and like is not None:
            return self._move("to", tagged(result, device_of(like)), [target], {})
        target = self._named(target)
        self.count(syncs=(target != CPU) + sum(map(on_gpu, tensors_in(args[like is not None :]))))
        # The copy keeps the tag off memory that `as_tensor` shares with an array.
        return result if target == CPU else tagged(result.to(CPU, copy=True), target)

    def _check(self, name, operands, kwargs):
        """Refuses what CUDA cannot do, wherever the other operands lie."""
        if name in ("numpy", "__array__", "__dlpack__") and not kwargs.get("force"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if name in ("apply_", "map_"):
            raise TypeError(f"{name} is only implemented on CPU tensors")
        if name == "tensor_split" and any(map(on_gpu, operands[1:])):
            raise RuntimeError("tensor_split expected its indices to be on the cpu")
        if name in PRODUCTS and not all(tensor.is_floating_point() for tensor in operands):
            raise RuntimeError(f"{name} is not implemented for integers on CUDA")

    def _count_waits(self, name, args):
        """Counts the syncs that no operator shows."""
        if name in INDEXING:
            indices = args[1] if isinstance(args[1], tuple) else [args[1]]
            has_host_tensor = any(index.dim() and not on_gpu(index) for index in tensors_in(indices))
            self.count(syncs=has_host_tensor or any(isinstance(index, list) for index in indices))
        if name == "__setitem__" and not isinstance(args[2], Tensor):
            self.count(syncs=bool(tensors_in(args[1])))  # the number is first copied to the device
        elif name in ("copy_", "__setitem__") and isinstance(args[-1], Tensor):
            self.count(syncs=on_gpu(args[0]) != on_gpu(args[-1]))
        self.count(syncs=name == "tolist")

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")

        # 1. The calls that tell or change where a tensor lies.
        if name == "__get__":
            attribute = func.__self__.__name__
            if attribute in ("device", "is_cuda", "is_cpu") and on_gpu(args[0]):
                return {"device": device_of(args[0]), "is_cuda": True, "is_cpu": False}[attribute]
            # Autograd makes gradients out of this mode's sight.
            return tagged(func(*args), device_of(args[0])) if attribute == "grad" else func(*args)
        if name == "_has_compatible_shallow_copy_type":
            return False  # so that `Module.to` makes new parameters, with the device's tag
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._move(name, args[0], args[1:], kwargs)
        if name == "pin_memory":
            return self._pin(args[0])
        if name in FROM_THE_HOST:
            return self._from_the_host(name, func, args, kwargs)

        # 2. Find the card that the call computes on, if any.
        operands = tensors_in([args, kwargs])
        places = set(map(device_of, operands))
        card = next(iter(places - {CPU}), None)
        if card:
            self._check(name, operands, kwargs)
            self._count_waits(name, args)
        is_named = kwargs.get("device") is not None
        if is_named:
            named = self._named(kwargs["device"])
            card = named if named.type == "cuda" else None
            kwargs["device"] = CPU if card else named
        if card is None:
            return func(*args, **kwargs)

        # 3. Run it. Tensors with no dimensions may stand for numbers, so only the operators can tell its device.
        is_plain = len(places) == 1 and any(tensor.dim() for tensor in operands)
        is_settled = is_plain or is_named or name in UNCHECKED
        with ExitStack() as modes:
            if self.counting:
                modes.enter_context(Operators(self))
            if not is_settled:
                modes.enter_context(DeviceRules(operands))
            result = func(*args, **kwargs)
        if is_settled:
            tagged(result, card)
        if kwargs.get("generator") is not None and any(map(on_gpu, tensors_in(result))):
            raise RuntimeError("expected a 'cuda' device type for generator but found 'cpu'")
        return result


@contextmanager
def fake_gpu(counting=False, interpreting=False, cards=1):
    """It runs the tensor code, unless it is `interpreting` the Triton kernels."""
    gpu = FakeGpu(counting)
    patches = {
        "is_available": lambda: True,
        "device_count": lambda: cards,
        "current_device": lambda: gpu.current_card,
        "_exchange_device": gpu.exchange_card,  # `torch.cuda.device` enters by this, and leaves by the next
        "_maybe_exchange_device": gpu.exchange_card,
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
