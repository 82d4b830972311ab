"""A binary heap in two arrays, with the least key on top, for fused CPU loops."""

from numpy import ndarray

from torch_smt.runtime.compiler import inner


@inner
def push(keys: ndarray, items: ndarray, size: int, key: float, item: int) -> None:
    """Adds an item to a heap of that size. It rises from the end, past each parent with a greater key."""
    place = size
    while place:
        parent = (place - 1) >> 1
        if not keys[parent] > key:
            break
        keys[place] = keys[parent]
        items[place] = items[parent]
        place = parent
    keys[place] = key
    items[place] = item


@inner
def replace_top(keys: ndarray, items: ndarray, size: int, key: float, item: int) -> None:
    """Puts an item in the place of the least. It sinks from the top, past each lesser child."""
    place = 0
    child = 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]  # the lesser of the two, with no branch
        if keys[child] >= key:
            break
        keys[place] = keys[child]
        items[place] = items[child]
        place = child
        child = 2 * place + 1
    keys[place] = key
    items[place] = item


@inner
def keep_best(keys: ndarray, items: ndarray, size: int, key: float, item: int) -> int:
    """Offers an item to a heap that keeps the greatest keys that it has room for. Returns its new size."""
    if size < len(keys):
        push(keys, items, size, key, item)
        return size + 1
    if key > keys[0]:
        replace_top(keys, items, size, key, item)
    return size
