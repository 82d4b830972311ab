"""Fused CPU loops behind `lookup`, `groups`, `ragged` and `pieces`."""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import bare_kernel, inner, kernel


@inner
def first_bucket(key: int, mask: int) -> Any:
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(mixed >> np.uint64(32)) & mask


@inner
def bucket_of(buckets: ndarray, keys: ndarray, key: int) -> Any:
    """The one that holds the key's place in `keys`, or else the empty one where it belongs."""
    mask = len(buckets) - 1
    bucket = first_bucket(key, mask)
    while buckets[bucket] >= 0 and keys[buckets[bucket]] != key:
        bucket = (bucket + 1) & mask
    return bucket


@kernel
def empty_buckets(count: int) -> ndarray:
    size = 8
    while size < 2 * count:
        size *= 2
    return np.full(size, -1, np.int32)


@kernel
def build_buckets(keys: ndarray) -> ndarray:
    buckets = empty_buckets(len(keys))
    for place in range(len(keys)):
        buckets[bucket_of(buckets, keys, keys[place])] = place
    return buckets


@kernel
def find_all(buckets: ndarray, keys: ndarray, queries: ndarray) -> ndarray:
    places = np.empty(len(queries), np.int64)
    for n in range(len(queries)):
        places[n] = buckets[bucket_of(buckets, keys, queries[n])]
    return places


@kernel
def merge_sorted(keys: ndarray, values: ndarray, more_keys: ndarray, more: ndarray) -> tuple[ndarray, ndarray]:
    size = len(keys) + len(more_keys)  # only the pages that get written take memory
    merged, sums = np.empty(size, keys.dtype), np.empty(size, values.dtype)
    a = b = used = 0
    while a < len(keys) or b < len(more_keys):
        from_first = b == len(more_keys) or (a < len(keys) and keys[a] <= more_keys[b])
        merged[used], sums[used] = (keys[a], values[a]) if from_first else (more_keys[b], 0)
        a += from_first
        if b < len(more_keys) and more_keys[b] == merged[used]:
            sums[used] += more[b]
            b += 1
        used += 1
    return merged[:used], sums[:used]


@kernel
def add_at(totals: ndarray, index: ndarray, weights: ndarray) -> None:
    for n in range(len(index)):
        if weights[n] != 0:
            totals[index[n]] += weights[n]


@kernel
def winners(keys: ndarray, scores: ndarray) -> ndarray:
    buckets = empty_buckets(len(keys))
    homes = np.empty(len(keys), np.int64)
    for n in range(len(keys)):
        bucket = bucket_of(buckets, keys, keys[n])
        if buckets[bucket] < 0 or scores[n] > scores[buckets[bucket]]:
            buckets[bucket] = n
        homes[n] = bucket
    for n in range(len(keys)):
        homes[n] = buckets[homes[n]]
    return homes


@kernel
def number_groups(keys: ndarray) -> tuple[ndarray, int]:
    buckets = empty_buckets(len(keys))
    count = 0
    numbers, distinct = np.empty(len(keys), np.int32), np.empty_like(keys)
    for n in range(len(keys)):
        bucket = bucket_of(buckets, distinct, keys[n])
        if buckets[bucket] < 0:
            buckets[bucket], distinct[count] = count, keys[n]
            count += 1
        numbers[n] = buckets[bucket]
    return numbers, count


@kernel
def join_pieces(letters: ndarray, offsets: ndarray, pieces: ndarray) -> ndarray:
    size = 0
    for piece in pieces:
        size += offsets[piece + 1] - offsets[piece]
    joined = np.empty(size, np.uint8)
    end = 0
    for piece in pieces:
        for place in range(offsets[piece], offsets[piece + 1]):
            joined[end] = letters[place]
            end += 1
    return joined


@bare_kernel
def pad_rows(values: ndarray, starts: ndarray, ends: ndarray, padded: ndarray) -> None:
    for row in range(len(starts)):
        for place in range(padded.shape[1]):
            padded[row, place] = values[starts[row] + place] if starts[row] + place < ends[row] else 0


@bare_kernel
def join_runs(values: ndarray, starts: ndarray, offsets: ndarray, joined: ndarray) -> None:
    for row, start in enumerate(starts):
        for place in range(offsets[row + 1] - offsets[row]):
            joined[offsets[row] + place] = values[start + place]
