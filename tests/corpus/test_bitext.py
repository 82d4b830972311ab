import pytest

import torch_smt as smt
from tests.helpers import encode, random_bitext, write
from torch_smt.corpus.slots import SlottedCorpus


def test_bars_need_no_spaces_and_sides_may_be_empty(tmp_path):
    corpus = smt.read_bitext(write(tmp_path / "c", ["le chat||| the cat", " ||| the cat", ""]))
    assert list(corpus) == [("le chat", "the cat"), ("", "the cat"), ("", "")]


@pytest.mark.parametrize("line", ["no bars", "a ||| b ||| c"])
def test_a_bad_line_is_named(tmp_path, line):
    with pytest.raises(smt.SmtError, match="c, line 2: expected one"):
        smt.read_bitext(write(tmp_path / "c", ["a ||| b", line]))


def test_unequal_files_give_both_counts(tmp_path):
    short = write(tmp_path / "src", ["a"] * 1997)
    with pytest.raises(smt.SmtError, match=r"1,997 lines but .* 2,031$"):
        smt.read_bitext(short, write(tmp_path / "tgt", ["b"] * 2031))
    with pytest.raises(smt.SmtError, match=r"empty lines make up the difference .*line 1998"):
        smt.read_bitext(short, write(tmp_path / "tgt", ["b"] * 1997 + [""] * 34))


def test_the_samples_test_part_is_unseen():
    assert len(smt.sample_bitext()) > 250
    assert not set(smt.sample_bitext("test").src) & set(smt.sample_bitext().src)


def test_every_pair_is_batched_once_and_its_slots_name_its_words(device):
    corpus = encode(random_bitext(0, 60, 9), device)
    slotted = SlottedCorpus.of(corpus.src, corpus.tgt, cells=300)
    src, tgt, seen = corpus.src.tolist(), corpus.tgt.tolist(), []
    for batch, slots in zip(slotted.batches, slotted.slots):
        assert slots.numel() <= 300
        for row, keys in zip(batch.rows.tolist(), slotted.keys[slots].permute(2, 0, 1)):
            assert keys[keys != 0].tolist() == [(s << 32) + t for s in src[row] for t in tgt[row]]
            seen.append(row)
    assert sorted(seen) == list(range(60))
