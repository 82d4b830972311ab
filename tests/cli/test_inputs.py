"""Awkward inputs, through every command that reads a corpus."""

import gzip
import unicodedata
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import random_lines, tokenized_sample, write, write_bars

CORPUS = tokenized_sample()
COMMANDS = {
    "glossary": "glossary --pretokenized",
    "locutions": "locutions --pretokenized",
    "align-phrases": "align-phrases --pretokenized --passes 1",
    "align": "align --fast",
    "clean": "clean --pretokenized",
}
BY_LINE = ("align-phrases", "align")


@pytest.fixture(params=COMMANDS)
def name(request):
    return request.param


@pytest.fixture
def run(name, cli):
    return lambda files, **options: cli(f"{COMMANDS[name]} {files}", **options)


@pytest.mark.slow
def test_however_a_corpus_is_saved_the_result_is_the_same(name, run):
    text = write_bars(Path("pairs"), CORPUS).read_text("utf-8")
    wanted = run("-i pairs").out
    assert len(wanted) > 50 and run("-i -", stdin=text).out == wanted
    tabs = "FR\tEN\r\n" + text.replace(" ||| ", "\t").replace("\n", "\r\n")
    for content in (
        text.replace(" ||| ", "|||").encode("utf-8-sig"),
        tabs.encode("utf-16"),
        gzip.compress(text.encode()),
    ):
        Path("saved").write_bytes(content)
        assert run("-i saved").out == wanted
    Path("saved").write_text(unicodedata.normalize("NFD", text), "utf-8")
    assert unicodedata.normalize("NFC", run("-i saved").out) == wanted
    Path("saved").write_bytes(text.encode("cp1252"))
    assert "--encoding" in run("-i saved", fails=True).err and run("-i saved --encoding cp1252").out == wanted


@pytest.mark.slow
def test_empty_and_very_long_pairs_change_no_other(name, run):
    write_bars("pairs", CORPUS)
    wanted = run("-i pairs").lines
    write_bars("pairs", [("", "the cat"), *CORPUS, ("le chat " * 1500, "the cat " * 1500)])
    found = run("-i pairs")
    assert found.err.count("empty side") == 1
    if name == "clean":  # it keeps what it cannot judge
        assert found.lines[-1].startswith("le chat le chat")
    else:
        assert found.err.count("tokens on a side") == 1
    if name in BY_LINE:
        assert found.lines[:-1] == ["", *wanted] and found.lines[-1]
    else:
        assert found.lines[: len(wanted)] == wanted


def test_odd_words_and_characters_stay_in_their_line(name, run):
    odd = "<s> </s> <unk> NULL | [ &amp; ▁ 10\u00a0000  a\u2028b c\x85d e\ff g\rh 😀\thttps://a.b/c"
    write_bars("pairs", [*[(f"{odd} {n}", f"{odd} {n}") for n in range(6)], *CORPUS])
    found = run("-i pairs")
    if name in BY_LINE:
        assert len(found.lines) == len(CORPUS) + 6
    if name == "glossary":
        assert {"<s>\t<s>", "NULL\tNULL", "&amp;\t&amp;", "▁\t▁"} <= {
            "\t".join(line.split("\t")[:2]) for line in found.lines
        }
        assert len({line.count("\t") for line in found.lines}) == 1


def test_broken_files_are_refused_before_any_output(run):
    write("a", ["x ||| y", "x y", "x ||| y"])
    write("b", ["x", "y"])
    write("c", ["x ||| y", "z" * 2**21])
    assert "a, line 2" in run("-i a -o out", fails=True).err
    assert "a has 3 lines but b has 2" in run("--src a --tgt b -o out", fails=True).err
    assert "c, line 2: longer than" in run("-i c -o out", fails=True).err
    assert sorted(path.name for path in Path().iterdir()) == ["a", "b", "c"]


def test_text_without_spaces_works_raw_and_is_refused_as_tokenised(name, run, cli):
    lines = [line.split() for line in random_lines(0, 300, [str(n) for n in range(100)], 20, repeats=False)]
    write_bars(
        "pairs", [("".join(chr(0x4E00 + int(n)) for n in line), " ".join(f"w{n}" for n in line)) for line in lines]
    )
    assert "no spaces" in run("-i pairs", fails=True).err
    raw = cli(f"{name} -i pairs {'--raw' * (name == 'align')}")
    assert "no spaces" not in raw.err and (raw.out.strip() or name == "locutions")


def test_a_raw_glossary_lists_each_word_once():
    pairs = [
        (entry.src, entry.tgt) for entry in smt.build_glossary([*smt.sample_bitext(), *[("Oui . Non", "Yes . No")] * 3])
    ]
    assert len(set(pairs)) == len(pairs) and (".", ".") in pairs
