import json
import re
import sys

import pytest
from hypothesis import given, strategies as st

import torch_smt as smt
from tests.helpers import INPUTS, pair_lines, tokenized_sample, write, write_bars

SAMPLE = smt.sample_bitext()
TOKENIZED = tokenized_sample()


@pytest.fixture(scope="module")
def index():
    return smt.Concordance.train(SAMPLE, device="cpu")


def marked(hit):
    return tuple(
        text[slice(*span)] if span else "" for text, span in ((hit.src, hit.src_span), (hit.tgt, hit.tgt_span))
    )


def test_a_phrase_is_found_in_either_language(index):
    best, *_ = index.lookup("CHIEN")
    assert (best.src, best.tgt, best.side) == ("CHIEN", "dog", "src")
    assert {marked(hit) for hit in best.hits} == {("chien", "dog")}
    assert all(SAMPLE[hit.line - 1] == (hit.src, hit.tgt) for hit in best.hits)
    assert [(one.src, one.side) for one in index.lookup("dog")[:1]] == [("chien", "tgt")]
    assert [one.side for one in index.lookup("Paris")] == ["src", "tgt"]
    assert index.lookup("dog", side="src") == index.lookup("chie") == index.lookup("zèbre") == []


@pytest.fixture(scope="module")
def tokenized_index():
    return smt.Concordance.train(TOKENIZED, pretokenized=True, device="cpu")


@given(line=st.sampled_from(TOKENIZED.src), start=st.integers(0, 5), size=st.integers(1, 9))
def test_every_place_of_a_phrase_is_a_hit_once(tokenized_index, line, start, size):
    phrase = " ".join(line.split()[start : start + size]) or line
    pattern = re.compile(rf"(?<!\S){re.escape(phrase)}(?!\S)")
    wanted = [(number, match.span()) for number, src in enumerate(TOKENIZED.src, 1) for match in pattern.finditer(src)]
    renderings = tokenized_index.lookup(phrase, side="src", limit=None)
    assert sorted((hit.line, hit.src_span) for one in renderings for hit in one.hits) == wanted
    for one in renderings:
        assert one.count == len(one.hits)
        assert {marked(hit)[1].lower() for hit in one.hits} == {one.tgt.lower()}
    counts = [one.count for one in renderings if one.tgt]
    assert counts == sorted(counts, reverse=True)


def test_a_whole_sentence_gets_its_whole_translation(index):
    src, tgt = max(SAMPLE, key=lambda pair: len(pair[0]))
    assert [one.tgt.lower() for one in index.lookup(src)] == [tgt.lower()]


def test_a_limit_is_stated(index):
    (whole, *_), limited = index.lookup("est", limit=None), index.lookup("est", limit=10)
    assert whole.read == whole.occurrences > 10
    assert {(one.read, one.occurrences) for one in limited} == {(10, whole.occurrences)}
    assert sum(one.count for one in limited) == 10


def test_unspaced_text_is_searched_by_the_grapheme(device):
    thai = smt.Concordance.train(smt.read_bitext(INPUTS / "cut-inside-letter-en-th.tsv"), device=device)
    assert [(one.tgt, one.count) for one in thai.lookup("window")] == [("หน้าต่าง", 3)]
    assert {marked(hit)[1] for one in thai.lookup("โต๊ะ") for hit in one.hits} == {"โต๊ะ"}


def test_accelerators_long_lines_and_drafts():
    long = " ".join(SAMPLE.src[20:80]) + " Le zèbre dort.", " ".join(SAMPLE.tgt[20:80]) + " The zebra is sleeping."
    pairs = [("Le _chien", "The d_og"), ("Le chien rare", ""), ("Le zèbre.", "The zebra."), ("chien", "..."), long]
    index = smt.Concordance.train([smt.Bitext.of(pairs), SAMPLE])
    hits = [hit for one in index.lookup("chien") for hit in one.hits]
    assert marked(next(hit for hit in hits if "_" in hit.src))[0] == "_chien"
    assert index.lookup("rare") == []
    assert [(one.tgt, one.count) for one in index.lookup("zèbre")] == [("zebra", 2)]


@pytest.mark.parametrize("pairs", [[("a", "b")], [("a", "?")], [("a", "\u200b"), ("b", "c")]])
@pytest.mark.parametrize("phrase", ["a", "\u200b", "a a a a a a a a"])
def test_a_tiny_corpus_is_no_error(pairs, phrase):
    assert sum(one.count for one in smt.Concordance.train(pairs).lookup(phrase)) == (phrase == "a")


def test_a_saved_index_gives_the_same(cli):
    write("memory.tmx", pair_lines(SAMPLE, "tmx", ("fr", "en")))
    trained = cli("concordance -i memory.tmx chien dog zèbre --save index.pt")
    assert cli("concordance -m index.pt chien dog zèbre").out == trained.out
    assert trained.lines[1].split()[1] == "dog"
    assert re.search(r"\[\[chien\]\].*\(memory.tmx, line \d+\)", trained.lines[2])
    assert "[[dog]]" in trained.lines[3]
    assert trained.lines[-1] == "zèbre: not found"
    assert "concordance" in cli("inspect -m index.pt").out


def test_tables_have_src_and_tgt_first(cli):
    write_bars("a.txt", tokenized_sample()[:100])
    write_bars("b.txt", [*tokenized_sample()[100:], ("=chien", "=dog")])
    write("queries.txt", ["chien", "", "house", "=chien"])
    cli("concordance -i a.txt -i b.txt --pretokenized --save index.pt")
    rows = [line.split("\t") for line in cli("concordance -m index.pt --queries queries.txt --format tsv").lines]
    assert [row[:2] for row in rows[:2]] == [["src", "tgt"], ["chien", "dog"]]
    assert ["maison", "house"] in [row[:2] for row in rows]
    assert (rows[-1][0], rows[-1][-2]) == ("'=chien", "b.txt")
    cli("concordance -m index.pt chien --examples 1 -o found.jsonl")
    first = json.loads(smt.read_lines("found.jsonl")[0])
    (hit,) = first["hits"]
    assert hit["tgt"][slice(*hit["tgt_span"])] == first["tgt"] == "dog"


def test_a_terminal_gets_highlights_and_no_codes_from_the_corpus(cli, monkeypatch):
    write_bars("a.txt", [*SAMPLE, ("Le chien\x1b[2J", "The dog\x9b")])
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True, raising=False)
    shown = cli("concordance -i a.txt chien --examples 99").out
    assert "\x1b[1;4mchien\x1b[0m" in shown
    assert not re.search("\x1b\\[2J|\x9b", shown)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-i a.txt", "give a PHRASE"),
        ("chien", "give the corpus"),
        ("-i a.txt -m a.pt chien", "not both"),
        ("-m a.txt chien", "not a torch_smt checkpoint"),
        ("-i a.txt --queries long.txt", "long.txt, line 2: the phrase has over 1,000"),
        ("-i a.txt --queries cells.txt", "cells.txt, line 1: has several cells"),
        ("-i a.txt chien -o out.tmx", "cannot write tmx"),
        ("-i a.txt chien -o a.txt", "a.txt"),
        ("-i a.txt chien --limit -1", "negative"),
    ],
)
def test_mistakes_are_named(cli, flags, cause):
    write_bars("a.txt", SAMPLE[:5])
    write("long.txt", ["chien", "a" * 1001])
    write("cells.txt", ["chien\tdog"])
    assert cause in cli(f"concordance {flags}", fails=True).err
