"""Fused CPU loops behind `lookup` and `groups`, and the hash table that other kernels use too.

A table is an array of buckets, each with a place in an array of keys, or -1. It is at most half full, and a key that
finds its bucket taken goes on to the next.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from torch_smt.runtime.compiler import inner, kernel
from torch_smt.tensors.packing import HASH_MULTIPLIER


@inner
def mixed(key: int, value: int) -> int:
    """Takes one more column into a key, as `hash_columns` does."""
    return ((key ^ (key >> 29)) + value) * HASH_MULTIPLIER


@inner
def first_bucket(key: int, mask: int) -> Any:
    mixed = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(mixed >> np.uint64(32)) & mask


@inner
def bucket_of(buckets: ndarray, keys: ndarray, key: int) -> Any:
    """Returns the one that holds the key's place in `keys`, or else the empty one where it belongs."""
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
    merged = np.empty(size, keys.dtype)
    sums = np.empty(size, values.dtype)
    first = second = used = 0
    while first < len(keys) or second < len(more_keys):
        if second == len(more_keys) or (first < len(keys) and keys[first] <= more_keys[second]):
            merged[used] = keys[first]
            sums[used] = values[first]
            first += 1
        else:
            merged[used] = more_keys[second]
            sums[used] = 0
        if second < len(more_keys) and more_keys[second] == merged[used]:
            sums[used] += more[second]
            second += 1
        used += 1
    return merged[:used], sums[:used]


@kernel
def add_at(totals: ndarray, index: ndarray, weights: ndarray) -> None:
    for n in range(len(index)):
        if weights[n] != 0:
            totals[index[n]] += weights[n]


@kernel
def winners(keys: ndarray, scores: ndarray) -> ndarray:
    buckets = empty_buckets(len(keys))  # each keeps its key's best element so far
    homes = np.empty(len(keys), np.int64)  # each element's bucket, and in the end its winner
    for n in range(len(keys)):
        bucket = bucket_of(buckets, keys, keys[n])
        if buckets[bucket] < 0 or scores[n] > scores[buckets[bucket]]:
            buckets[bucket] = n
        homes[n] = bucket
    for n in range(len(keys)):
        homes[n] = buckets[homes[n]]
    return homes
