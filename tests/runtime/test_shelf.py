from pathlib import Path

import pytest
import torch
from hypothesis import given, strategies as st

from torch_smt.runtime import scratch
from torch_smt.runtime.shelf import Buckets, Shelf
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import SparseTable
from torch_smt.text.packed import PackedLines


def test_buckets_part_all_rows_by_key(device):
    keys, buckets = torch.arange(3000, device=device) % 101, Buckets(7)
    for rows in torch.arange(3000, device=device).tensor_split([0, 5, 900]):
        buckets.add(hash_columns(keys[rows]), [keys[rows], torch.stack([rows, -rows], 1).half()])
    parts = [(found.tolist(), len(pairs)) for found, pairs in buckets.each(device)]
    assert sorted(key for found, _ in parts for key in found) == sorted(keys.tolist())
    assert sum(len(set(found)) for found, _ in parts) == 101 and all(len(found) == size > 0 for found, size in parts)


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="counts open files as Linux lists them")
def test_many_items_in_use_hold_one_open_file():
    shelf = Shelf(True)
    for number in range(2000):
        shelf.put(number, {"table": SparseTable(torch.tensor([number]), torch.tensor([0.5])), "name": "x"})
    before = len(list(Path("/proc/self/fd").iterdir()))
    items = list(shelf.each(torch.device("cpu")))
    assert len(list(Path("/proc/self/fd").iterdir())) <= before + 1
    assert [int(item["table"].keys) for item in items] == list(range(2000))


@given(tables=st.lists(st.dictionaries(st.integers(0, 20), st.integers(1, 9)), min_size=2, max_size=2))
def test_tables_add_as_dicts_do(tables):
    first, second = (
        SparseTable(torch.tensor(sorted(t), dtype=torch.long), torch.tensor([float(t[key]) for key in sorted(t)]))
        for t in tables
    )
    total = first.plus(second)
    wanted = [(key, sum(t.get(key, 0) for t in tables)) for key in sorted({*tables[0], *tables[1]})]
    assert list(zip(total.keys.tolist(), total.values.tolist())) == wanted


@given(rows=st.slices(700))
def test_packed_lines_on_disk_slice_as_a_list_does(rows):
    lines = [f"é{n}" * (n % 3) for n in range(700)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scratch, "KEPT_IN_MEMORY", 100)
        packed = PackedLines(lines[:300])
        packed.extend(lines[300:])
    assert packed[rows] == lines[rows] and list(packed) == lines and packed[-2] == lines[-2]
