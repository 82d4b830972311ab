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
    """Adds each row's clipped matches of one order to `matches`.

    `numbers` [tokens] of the shorter n-gram at each token become those of the longer, or -1. `seen` [n-grams] is
    scratch space, and is left as zeros.
    """
    for row in range(len(matches)):
        for start in range(offsets[row], offsets[row + 1]):
            number = -1
            if numbers[start] >= 0 and start + order < offsets[row + 1]:
                key = (numbers[start] << 32) | tokens[start + order]
                number = buckets[bucket_of(buckets, keys, key)]
            numbers[start] = number
            if number >= 0:
                seen[number] += 1
                if seen[number] <= most[number]:
                    matches[row] += 1
        for start in range(offsets[row], offsets[row + 1]):
            seen[max(numbers[start], 0)] = 0
