"""A binary heap in two arrays, with the least key on top, for fused CPU loops."""

from numpy import ndarray

from torch_smt.runtime.compiler import inner


@inner
def push(keys: ndarray, items: ndarray, size: int, key: float, item: int) -> None:
    while size and keys[(size - 1) >> 1] > key:
        keys[size], items[size] = keys[(size - 1) >> 1], items[(size - 1) >> 1]
        size = (size - 1) >> 1
    keys[size], items[size] = key, item


@inner
def replace_top(keys: ndarray, items: ndarray, size: int, key: float, item: int) -> None:
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[place], items[place] = keys[child], items[child]
        place, child = child, 2 * child + 1
    keys[place], items[place] = key, item


@inner
def keep_best(keys: ndarray, items: ndarray, size: int, key: float, item: int) -> int:
    """Of all that it is offered, as many as it has room for. Returns its new size."""
    if size < len(keys):
        push(keys, items, size, key, item)
        return size + 1
    if key > keys[0]:
        replace_top(keys, items, size, key, item)
    return size
