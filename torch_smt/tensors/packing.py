"""Several small integers in one: side by side, or as a hash."""

from torch import Tensor

from torch_smt.runtime.errors import require

HASH_MULTIPLIER = -0x61C8864680B583EB  # 2^64 over the golden ratio, as a signed integer


class Packing:
    """Fields from the most significant, each given by how many values it can take. Keys sort as the fields do."""

    def __init__(self, bits: int = 63, **sizes: int) -> None:
        self._widths = [(size - 1).bit_length() for size in sizes.values()]
        require(sum(self._widths) <= bits, f"too large to number in {bits} bits: {sizes}")

    def pack(self, first: Tensor, *others: Tensor) -> Tensor:
        keys = first
        for column, width in zip(others, self._widths[1:], strict=True):
            keys = (keys << width) + column
        return keys

    def unpack(self, keys: Tensor) -> list[Tensor]:
        columns = []
        for width in self._widths[:0:-1]:
            columns.append(keys & (2**width - 1))
            keys = keys >> width
        return [keys, *columns[::-1]]
