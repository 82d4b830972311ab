"""Running a Triton kernel in place of tensor code, once it has given the same results on this card."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_smt.runtime.progress import log

Results = Sequence[Tensor]

_VALUES_TO_TRUST = 2000
"""A first call may be too small to show anything."""
_TOLERANCE = 2e-3


def _difference(found: Results, wanted: Results) -> str | None:
    for ours, theirs in zip(found, wanted, strict=True):
        if ours.shape != theirs.shape or ours.dtype != theirs.dtype:
            return f"it gives {ours.dtype} {list(ours.shape)} for {theirs.dtype} {list(theirs.shape)}"
        same = torch.isclose(ours, theirs, _TOLERANCE, _TOLERANCE) if ours.is_floating_point() else ours == theirs
        if not bool(same.all()):
            return f"{int((~same).sum()):,} of its {same.numel():,} values differ from the tensor code's"
    return None


class GpuKernels:
    def __init__(self) -> None:
        self.agreed: Counter[tuple[str, str]] = Counter()  # values, by kernel and variant
        self.failures: dict[str, str] = {}  # causes, by kernel

    def is_on(self, name: str, device: torch.device) -> bool:
        is_off = os.environ.get("TORCH_SMT_KERNELS") == "0" or self.failures.keys() & {name, "Triton"}
        return device.type == "cuda" and not is_off

    def run(self, name: str, fused: Callable[[], Results], plain: Callable[[], Results], variant: str = "") -> Results:
        """Neither may change its inputs. Each `variant` is compiled apart, and so checked apart."""
        cause: str | None
        try:
            found = fused()
        except torch.OutOfMemoryError:
            raise
        except ImportError as error:
            name, cause = "Triton", str(error)
        except Exception as error:  # Triton's errors have no common base, and it also runs a C compiler
            cause = f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[-1][:200]}"
        else:
            if self.agreed[name, variant] >= _VALUES_TO_TRUST:
                return found
            cause = _difference(found, plain())
            if cause is None:
                self.agreed[name, variant] += sum(int(part.count_nonzero()) for part in found)
                return found
        self.failures[name] = cause
        log.warning(f"{name} is not used on this GPU, and slower tensor code takes over ({cause})")
        return plain()

    def launch(self, kernel: Any, programs: int, *arguments: Any, **constants: int) -> None:
        # Triton launches on the current card, whichever one the tensors lie on.
        with torch.cuda.device(next(part.device for part in arguments if isinstance(part, Tensor))):
            kernel[(max(1, programs),)](*arguments, **constants)


gpu_kernels = GpuKernels()
