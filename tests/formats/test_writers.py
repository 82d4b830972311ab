"""Whatever we write reads back the same."""

import pytest
from hypothesis import example, given, strategies as st
from translate.storage import factory

import torch_smt as smt
from tests.helpers import write
from torch_smt.formats.writers import pair_lines

ODD = [
    "est",
    "is",
    "fr",
    "en",
    "source",
    "target",
    '"',
    '""',
    "'",
    ",",
    ";",
    "|",
    "=1",
    "-",
    "'+",
    "12",
    "0.5",
    "NaN",
    "sep=;",
]
ODD += ["<?xml", "<tmx>", "&amp;", "{", '{"a":', "[", "\\", "#", "msgid", "@", "é", "한", "a", "b", "\u00a0x"]
WORDS = st.lists(st.sampled_from(ODD), min_size=1, max_size=3)
SENTENCES = st.lists(WORDS.map("".join), min_size=1, max_size=3).map(" ".join)
PAIRS = st.lists(st.tuples(SENTENCES, SENTENCES), min_size=1, max_size=6)


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl", "tmx", "xliff"])
@given(
    pairs=PAIRS,
    languages=st.sampled_from([("fr", "en"), (None, None), ("id", "no"), ("xyz", "en"), ("en", "en")]),
    scored=st.booleans(),
)
@example(pairs=[("est", "is"), ("a", "b")], languages=(None, None), scored=False)
@example(pairs=[('"Oui, merci."', "Yes"), ("a", "b")], languages=(None, None), scored=True)
@example(pairs=[("a ||| b", "c")], languages=(None, None), scored=False)
def test_pairs(format, pairs, languages, scored, tmp_path_factory):
    rows = [(*pair, 0.5) for pair in pairs] if scored else pairs
    path = write(tmp_path_factory.getbasetemp() / f"written.{format}", pair_lines(rows, format, languages, scored))
    assert list(smt.read_bitext(path)) == pairs
    if format in ("tmx", "xliff"):
        assert [(unit.source, unit.target) for unit in factory.getobject(str(path)).units] == pairs


@given(pairs=PAIRS)
def test_bars(pairs, tmp_path_factory):
    try:
        path = write(tmp_path_factory.getbasetemp() / "written.txt", pair_lines(pairs, "bars", (None, None)))
    except smt.SmtError:
        assert any("|||" in side for pair in pairs for side in pair)
    else:
        assert list(smt.read_bitext(path)) == pairs


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl", "tbx"])
@given(pairs=PAIRS, examples=st.integers(0, 1))
def test_glossaries(format, pairs, examples, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"terms.{format}"
    smt.Glossary(smt.Entry(*pair, 0.5, 2, (pairs[0],) * examples) for pair in pairs).save(path)
    assert list(smt.read_word_list(path)) == pairs


def test_a_plain_table_stays_plain():
    assert list(pair_lines([('Il dit "oui".', "He says so.")], "tsv", ("fr", "en"))) == ['Il dit "oui".\tHe says so.']
