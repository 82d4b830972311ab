from collections import Counter

import pytest

import torch_smt as smt
from torch_smt.formats.ids import document_of

NAMINGS = {
    "verses": lambda row: {"id": f"MRK {row // 12}:{row % 12 + 1}"},
    "a column, with its documents mixed": lambda row: {"document": f"d{row % 25}"},
    "files": lambda row: {"file": f"{row // 12}.tsv"},
}


def held_out(naming, seed=0):
    pairs = [smt.Pair(f"s{row} a", f"t{row} b", row + 1, **naming(row)) for row in range(300)]
    rest, dev = smt.encode(smt.Bitext.of(pairs), pretokenized=True, device="cpu").hold_out(seed)
    assert len(rest) + len(dev) == 300
    return dev


@pytest.mark.parametrize("naming", NAMINGS.values(), ids=NAMINGS)
def test_whole_documents_are_held_out_until_there_is_a_tenth(naming):
    chosen = [Counter(document_of(pair) or pair.file for pair in held_out(naming, seed).pairs()) for seed in range(3)]
    assert all(list(counts.values()) == [12, 12, 12] for counts in chosen)
    assert chosen[0] != chosen[1]


@pytest.mark.parametrize(
    "naming",
    [
        lambda row: {"id": str(row)},
        lambda row: {"document": f"d{row // 100}"},
        lambda row: {"file": "text.tsv" if row < 280 else "words.tsv"},
        lambda row: {"file": f"{row // 12}.po", "standing": smt.Standing.APPROVED},
    ],
    ids=["plain ids", "long documents", "two corpora", "a memory's files"],
)
def test_without_documents_of_a_fitting_size_single_pairs_are_held_out(naming):
    assert list(held_out(naming)) == list(held_out(lambda row: {}))
