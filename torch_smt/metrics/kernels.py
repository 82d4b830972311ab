"""The fused CPU loop behind `ReferenceNgrams`."""

from numpy import ndarray

from torch_smt.runtime.compiler import bare_kernel
from torch_smt.tensors.kernels import bucket_of


@bare_kernel
def match_order(
    buckets: ndarray,
    keys: ndarray,
    most: ndarray,
    order: int,
    tokens: ndarray,
    offsets: ndarray,
    numbers: ndarray,
    seen: ndarray,
    matches: ndarray,
) -> None:
    """`numbers` of the shorter n-gram at each token become those of the longer, or -1. `seen` is left as zeros."""
    for row in range(len(matches)):
        for start in range(offsets[row], offsets[row + 1]):
            if numbers[start] >= 0:
                fits = start + order < offsets[row + 1]
                number = (
                    buckets[bucket_of(buckets, keys, (numbers[start] << 32) | tokens[start + order])] if fits else -1
                )
                numbers[start] = number
                if number >= 0:
                    seen[number] += 1
                    matches[row] += seen[number] <= most[number]
        for start in range(offsets[row], offsets[row + 1]):
            seen[max(numbers[start], 0)] = 0
