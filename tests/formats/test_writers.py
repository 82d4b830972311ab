"""Whatever we write reads back the same."""

import pytest
from hypothesis import example, given, strategies as st
from translate.storage import factory

import torch_smt as smt
from tests.helpers import pair_lines, write
from torch_smt.formats.writers import written_lines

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


@st.composite
def records(draw):
    src, tgt = draw(SENTENCES), draw(SENTENCES)
    standing = draw(st.sampled_from([one for one in smt.Standing if one is not smt.Standing.MISSING]))
    context = draw(st.sampled_from(["", "", "menu"]))
    if standing is smt.Standing.DRAFT:
        return smt.Pair(src, "", standing=standing, draft=tgt, context=context)
    probability = 0.25 if standing is smt.Standing.ALIGNED and draw(st.booleans()) else None
    return smt.Pair(src, tgt, standing=standing, context=context, probability=probability)


def essence(pair):
    """A table does not say that a pair is approved, and a memory cannot leave that open."""
    standing = smt.Standing.APPROVED if pair.standing is smt.Standing.UNMARKED else pair.standing
    return pair.src, pair.tgt, pair.draft, standing, pair.context, pair.probability


@given(
    pairs=st.lists(records(), min_size=1, max_size=4),
    formats=st.permutations(["tsv", "csv", "jsonl", "tmx", "xliff"]),
    languages=st.sampled_from([("fr", "en"), (None, None), ("id", "no"), ("ppk", "pt-BR"), ("to", "zu")]),
)
def test_a_record_survives_every_writer_and_reader_in_any_order(pairs, formats, languages, tmp_path_factory):
    corpus = smt.Bitext.of(pairs)
    corpus.languages = languages
    for format in formats:
        path = write(tmp_path_factory.getbasetemp() / f"chain.{format}", written_lines(corpus.pairs, format, languages))
        corpus = smt.read_bitext(path)
        assert list(map(essence, corpus.pairs())) == list(map(essence, pairs)), format
        if format != "tsv":  # a plain TSV has no header
            assert corpus.languages == languages
        corpus.languages = languages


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


@pytest.mark.parametrize("format", ["tmx", "xliff"])
def test_inline_codes_survive_in_another_memory(format, tmp_path):
    src = '<source>Delete <g id="b">the &amp; file</g> <ph id="n">%s</ph></source>'
    tgt = '<target><ph id="n">%s</ph>: <g id="b">Datei</g> löschen</target>'
    corpus = smt.read_bitext(write(tmp_path / "a.xlf", [f"<xliff><trans-unit>{src}{tgt}</trans-unit></xliff>"]))
    again = smt.read_bitext(write(tmp_path / f"b.{format}", written_lines(corpus.pairs, format, ("en", "de"))))
    (pair,) = again.pairs()
    assert list(again) == list(corpus)
    assert pair.spellings[0] == ["Delete <g1>the & file</g1> {ph2}", "{ph2}: <g1>Datei</g1> löschen"]
