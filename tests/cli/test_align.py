import csv
import json
import math
import re
from pathlib import Path

import pytest
from nltk.translate.metrics import alignment_error_rate

import torch_smt as smt
from tests.helpers import tokenized_sample, write, write_bars
from torch_smt.text.cells import unguarded

CORPUS = smt.Bitext.of(
    [("", "the cat"), ("NULL 10\u00a0000  ({\tchat", "NULL 10\u00a0000 }) cat"), *tokenized_sample()]
)


@pytest.fixture
def found(cli):
    write_bars("corpus", CORPUS)
    return smt.Aligner().train(CORPUS)


def test_links_equal_the_librarys(cli, found):
    assert cli("align -i corpus").lines == list(map(str, found))
    assert cli("align -i corpus --links grow-diag").lines == list(map(str, found.of_kind("grow-diag")))
    assert (found[0].links, found[1].links[-1]) == ([], (3, 3))
    for line, pair in zip(cli("align -i corpus --probabilities --scores").lines, found, strict=True):
        figures = [float(figure) for figure in re.findall(r"(?::|\| )(\S+)", line)]
        assert figures == pytest.approx([*pair.probabilities, pair.score], abs=6e-4)


@pytest.mark.parametrize("form", ["links", "offsets"])
def test_the_directions_scores_follow_the_pairs_score(cli, found, form):
    for line, pair in zip(
        cli(f"align -i corpus --format {form} --scores --direction-scores").lines, found, strict=True
    ):
        figures = [float(figure) for figure in line.split(" ||| ")[1].split()]
        assert figures == pytest.approx([pair.score, pair.forward_score, pair.reverse_score], abs=1e-4)


def test_word_pairs_are_the_lexicon_as_csv(cli):
    write_bars("corpus", CORPUS)
    cli("align -i corpus --word-pairs pairs.csv --save a.pt")
    header, *rows = csv.reader(smt.read_lines("pairs.csv"))
    assert header == ["src", "tgt", "links", "forward_probability", "reverse_probability"]
    for row, entry in zip(rows, smt.Aligner.load("a.pt").lexicon(), strict=True):
        assert list(map(unguarded, row[:2])) == [entry.src, entry.tgt]
        assert list(map(float, row[2:])) == pytest.approx(entry[2:], abs=1e-3)


def test_threads_do_not_change_the_links(cli, monkeypatch):
    monkeypatch.setattr("torch_smt.corpus.batches.CPU_CELLS", 2000)
    write_bars("corpus", CORPUS)
    one, two = (cli(f"align -i corpus --probabilities --device cpu --threads {n}").out for n in (1, 2))
    assert one == two


def test_offsets_and_json(cli, found):
    first = json.loads(cli("align -i corpus --format jsonl").lines[2])
    assert (first["src"], first["links"]) == (CORPUS.src[2], [list(link) for link in found[2].links])
    assert cli("align -i corpus --format offsets").lines[2].startswith("0:2-0:3 3:7-4:7 ")


def test_a3_and_the_shortlist(cli, found):
    lines = cli("align -i corpus --format a3 --lexicon lex").lines
    assert len(lines) == 3 * len(CORPUS)
    assert lines[2] == "NULL ({ 1 2 }) "
    assert re.fullmatch(r"# Sentence pair \(3\) source length 7 target length 8 alignment score : \S+", lines[6])
    for line, pair in zip(lines[2::3], found.of_kind("forward")):
        groups = re.findall(r" \(\{ ([\d ]*)\}\)", line)
        assert [(i, int(j) - 1) for i, group in enumerate(groups[1:]) for j in group.split()] == pair.links
    rows = [line.split(" ") for line in smt.read_lines("lex")]
    assert next(row[0] for row in rows if row[1] == "chien") == "dog"
    assert sum(float(row[2]) for row in rows if row[1] == "chien") == pytest.approx(1, abs=0.01)
    assert [r"\x4eULL"] * 2 in [row[:2] for row in rows]


def test_fast_align_flags_and_line_format(cli, found):
    assert cli("fast-align -i corpus -d -o -v").lines == list(map(str, found.of_kind("forward")))
    scored = [line.split(" ||| ") for line in cli("fast-align -i corpus -dovr -I 5 -s -p table").lines]
    assert [links for links, _ in scored] == list(map(str, found.of_kind("reverse")))
    assert all(-200 < float(score) < 0 for _, score in scored[1:])
    given, made, log_probability = next(line for line in smt.read_lines("table") if line.startswith("dog\t")).split(
        "\t"
    )
    assert (given, made) == ("dog", "chien") and math.exp(float(log_probability)) > 0.9


@pytest.mark.slow
def test_a_saved_aligner_projects_tags_and_labels(cli):
    write_bars("corpus", smt.sample_bitext())
    cli("align -i corpus --raw --save a.pt")
    tagged = "Une voiture <b>rouge</b> à Lyon. ||| A red car in Lyon.\n"
    assert cli("align -m a.pt -i - --format tags", tagged).lines == ["A <b>red</b> car in Lyon."]
    write("labels", ["O B-THING O O B-LOC O"])
    assert cli("align -m a.pt -i - --labels labels", smt.strip_tags(tagged)).lines == ["O O B-THING O B-LOC O"]
    write("words", ["hibou\towl"])
    cli("align -m a.pt -i - --update --dictionary words --save b.pt", tagged)
    assert cli("align -m b.pt -i - --links forward", "hibou rouge ||| red owl\n\n").lines == ["0:5-4:7 6:11-0:3", ""]
    assert cli("align -m b.pt -i -", "").out == ""


def test_a_failed_run_replaces_no_output(cli, found):
    write("labels", ["O"] * len(CORPUS))
    assert "labels, line 1: 1 labels for 0" in cli("align -i corpus --labels labels -o out --save a.pt", fails=True).err
    assert not Path("out").exists() and not Path("a.pt").exists()


@pytest.mark.parametrize(
    "gold",
    [
        ["0-0 1-1 2?1", "0-1 1-0", "", " "],
        ["1-1 2-2 3p2", "1-2 2-1"],
        ["0001 1 1 S", "0001 2 2 S 1.0", "0001 3 2 P", "0001 3 0 S", "", "0002 1 2", "0002 2 1 S"],
    ],
)
def test_gold_files_of_each_kind_score_alike(cli, gold):
    write("gold", gold)
    write("links", ["0-0", "0-0 2-1 2-2", "0-1"])
    sure = {(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)}
    aer = alignment_error_rate(sure, {(0, 0, 0), (0, 2, 1), (0, 2, 2), (1, 0, 1)}, sure | {(0, 2, 1)})
    lines = cli("evaluate -i links --gold gold --first-line 2").lines
    assert lines == ["precision\t75.00", "recall\t50.00", f"AER\t{100 * aer:.2f}", "pairs\t2"]


@pytest.mark.parametrize(
    ("links", "cause"),
    [("1-1 3-2", "numbered from 1"), ("0-0 1-2", "swapped"), ("0-0 9-1", "tokenised differently"), ("0-x", "'0-x'")],
)
def test_links_out_of_range_get_their_cause(cli, links, cause):
    write("corpus", ["a b c ||| x y"])
    write("gold", ["0-0"])
    assert cause in cli("evaluate --gold gold --corpus corpus", links, fails=True).err
