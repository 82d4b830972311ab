"""`align-sentences` on the heaps of documents that people have."""

import json
import os
import random
from pathlib import Path
from xml.etree import ElementTree

import pytest

import torch_smt as smt
from tests.helpers import write

docx = pytest.importorskip("docx")
INPUTS = Path(__file__).parents[1] / "inputs"
SAMPLE = random.Random(0).sample(list(smt.sample_bitext()), 150)
PARTS = [SAMPLE[start : start + 30] for start in range(0, 150, 30)]
PAIRED = {pair for part in PARTS[:3] for pair in part}


def side(part, number):
    return [pair[number] for pair in PARTS[part]]


def pairs_of(lines):
    return {tuple(line.split("\t")[:2]) for line in lines}


@pytest.fixture(autouse=True)
def heaps(cli):
    """Three documents a side have a partner, and the names `1` and `2` say the wrong one."""
    Path("fr").mkdir()
    Path("en/old").mkdir(parents=True)
    document = docx.Document()
    for sentence in side(0, 0):
        document.add_paragraph(sentence)
    document.save("fr/1.docx")
    write("en/2.html", ["<style>p { color: red }</style>", *(f"<p>{line}</p>" for line in side(0, 1))])
    write("fr/2.txt", side(1, 0))
    write("en/1.txt", side(1, 1))
    write("fr/notes.md", [f"- {line}" for line in side(2, 0)])
    cues = (f"{n}\n00:00:{n:02},000 --> 00:00:{n:02},900\n{line}\n" for n, line in enumerate(side(2, 1), 1))
    write("en/old/film.srt", cues)
    write("fr/seul.txt", side(3, 0))
    write("en/seul.txt", side(4, 1))


def test_documents_of_any_format_are_paired_whatever_their_names_say(cli):
    result = cli("align-sentences --src fr --tgt en")
    assert pairs_of(result.lines) == PAIRED
    for src, tgt in [("1.docx", "2.html"), ("2.txt", "1.txt"), ("notes.md", "old/film.srt")]:
        assert f"paired fr/{src} with en/{tgt}: probability 1.00" in result.err
    assert "2 file(s) have no partner: fr/seul.txt, en/seul.txt" in result.err


def test_empty_and_untranslated_documents_are_named_and_skipped(cli):
    write("en/empty.html", ["<html><body> </body></html>"])
    write("en/untranslated.txt", side(3, 0))
    result = cli("align-sentences --src fr --tgt en")
    assert pairs_of(result.lines) == PAIRED
    assert "en/empty.html: is empty, so it is skipped" in result.err
    assert "en/untranslated.txt: is not in the language of the other documents of its side" in result.err


def test_a_copy_is_no_translation_even_in_a_heap_too_small_to_judge(cli):
    for folder, number in (("a", 0), ("b", 1)):
        Path(folder).mkdir()
        write(f"{folder}/done.txt", side(0, number))
        write(f"{folder}/waiting.txt", side(1, 0))
    result = cli("align-sentences --src a --tgt b")
    assert pairs_of(result.lines) == set(PARTS[0])
    assert "b/waiting.txt: is a copy of a/waiting.txt" in result.err


def test_a_document_is_held_against_the_language_that_is_named(cli):
    write("all.fr", [src for src, _ in smt.sample_bitext()])
    write("all.en", [tgt for _, tgt in smt.sample_bitext()])
    refusal = cli("align-sentences --src all.en --tgt all.fr --src-lang fr --tgt-lang en -o out.tsv", fails=True)
    assert "all.fr: seems to be in fr, not in en" in refusal.err
    assert not Path("out.tsv").exists()


@pytest.mark.parametrize("sides", ["--src fr --tgt en", "--src fr/2.txt fr/bad.docx --tgt en/1.txt en/2.html"])
def test_an_unreadable_document_fails_the_command_but_the_rest_is_written(cli, sides):
    Path("fr/bad.docx").write_bytes(Path("fr/1.docx").read_bytes()[:300])
    result = cli(f"align-sentences {sides} -o out.tsv", fails=True)
    assert "1 file(s) could not be read: fr/bad.docx" in result.err
    assert set(smt.read_bitext("out.tsv")) >= set(PARTS[1])


def test_nothing_is_replaced_if_nothing_can_be_read(cli):
    write("out.tsv", ["earlier\twork"])
    Path("scan.pdf").write_bytes(b"%PDF-1.7")
    assert "scan.pdf: cannot read" in cli("align-sentences --src scan.pdf --tgt en/1.txt -o out.tsv", fails=True).err
    assert smt.read_lines("out.tsv") == ["earlier\twork"]


def test_a_translation_may_lie_within_the_originals_folder(cli):
    Path("en").rename("fr/en")
    assert pairs_of(cli("align-sentences --src fr --tgt fr/en").lines) == PAIRED


@pytest.mark.parametrize("format", ["tsv", "csv", "jsonl", "tmx", "xlf"])
def test_each_row_can_be_traced_back_and_still_reads_as_an_aligned_pair(cli, format):
    cli(f"align-sentences --src fr --tgt en --src-lang fr --tgt-lang en --trace -o out.{format}")
    corpus = smt.read_bitext(f"out.{format}")
    assert set(corpus) == PAIRED
    assert {pair.standing for pair in corpus.pairs()} == {smt.Standing.ALIGNED}

    # The third pair is the third paragraph of the Word file, and follows the page's style sheet.
    origins = ["fr/1.docx", "3", "en/2.html", "4"]
    lines = smt.read_lines(f"out.{format}")
    if format == "jsonl":
        assert list(json.loads(lines[2]).values())[-4:] == origins
    elif format in ("tsv", "csv"):
        assert lines[3].replace('"', "").replace(",", "\t").split("\t")[-4:] == origins
    else:
        unit = [node for node in ElementTree.parse(f"out.{format}").iter() if node.tag.endswith(("tu", "unit"))][2]
        assert [node.text for node in unit.iter() if node.tag.endswith(("prop", "}context"))][-4:] == origins


@pytest.mark.skipif(os.name != "posix" or os.uname().sysname == "Darwin", reason="needs file names of any bytes")
def test_a_file_name_in_a_legacy_encoding_can_be_traced(cli):
    Path("fr/2.txt").rename(os.fsdecode(b"fr/r\xe9sum\xe9.txt"))
    cli("align-sentences --src fr --tgt en --trace --quiet -o out.tsv")
    assert set(smt.read_bitext("out.tsv")) == PAIRED


def test_python_gives_the_same_pairs_with_their_origins():
    aligned = smt.align_files("fr", Path("en"), languages=("French", "en"))
    corpus = aligned.bitext()
    assert set(corpus) == PAIRED
    assert corpus.languages == ("fr", "en")
    assert list(corpus.pairs())[2].origins == (("fr/1.docx", 3), ("en/2.html", 4))
    assert aligned.left_over == ["fr/seul.txt", "en/seul.txt"]


def test_the_report_reads_documents(cli):
    page = cli("report --documents fr/1.docx en/2.html").out
    assert "beads are below" in page
    assert "color: red" not in page


@pytest.mark.parametrize(
    ("src", "tgt", "count"),
    [
        ("document-film.en.srt", "document-film.de.srt", 2),
        ("split-lists-en-fr.en", "split-lists-en-fr.fr", 9),
        ("split-quotes-en-de.en", "split-quotes-en-de.de", 3),
        ("split-unpunctuated-th-en.th", "split-unpunctuated-th-en.en", 4),
    ],
)
def test_short_documents_give_all_their_pairs(src, tgt, count):
    assert len(smt.align_files(INPUTS / src, INPUTS / tgt, split=True).bitext()) == count
