from pathlib import Path
from xml.etree import ElementTree

import pytest

import torch_smt as smt
from tests.helpers import write

SAMPLE = smt.Bitext.of([("Il a dit <b> &\t\x01 12345.", "He said <b> &\t\x01 12345."), *smt.sample_bitext()[:59]])


@pytest.fixture(autouse=True)
def documents(cli):
    for folder, lines in (("fr", SAMPLE.src), ("en", SAMPLE.tgt)):
        Path(folder).mkdir()
        write(f"{folder}/one.{folder}.txt", lines[:30])
        write(f"{folder}/two.txt", ["", *lines[30:]])
    write("fr/lonely.txt", ["Seul."])


@pytest.mark.slow
def test_folders_pair_by_name_and_give_tsv_or_two_files(cli):
    result = cli("align-sentences --src fr --tgt en")
    assert "have no partner: fr/lonely.txt" in result.err
    rows = [line.split("\t") for line in result.lines]
    assert [tuple(row[:2]) for row in rows] == [(a.replace("\t", " "), b.replace("\t", " ")) for a, b in SAMPLE]
    cli("align-sentences --src fr --tgt en --format text --src-lang fr --tgt-lang en -o corpus")
    assert list(smt.read_bitext("corpus.fr", "corpus.en")) == [tuple(row[:2]) for row in rows]


def test_the_content_chooses_between_two_files_of_one_name(cli):
    write("en/one.de.txt", ["Eins."])
    said = cli("align-sentences --src fr --tgt en").err
    assert "paired fr/one.fr.txt with en/one.en.txt: probability 1.00" in said
    assert "have no partner: fr/lonely.txt, en/one.de.txt" in said


def test_tmx_keeps_markup_as_text(cli):
    root = ElementTree.fromstring(cli("align-sentences --src fr --tgt en --format tmx --src-lang fr --tgt-lang en").out)
    assert len(root.findall("body/tu")) == len(SAMPLE)
    assert root.findtext("body/tu/tuv/seg") == "Il a dit <b> & \ufffd 12345."


def test_beads_ladders_and_their_score(cli):
    cli("align-sentences --src fr --tgt en --format beads -o out")
    assert smt.read_lines("out/two.txt.beads")[:2] == ["[0]:[]:1.0000", "[]:[0]:1.0000"]
    write("gold", ["[0, 1]:[0, 1]", *(f"[{n}]:[{n}]" for n in range(2, 30))])
    assert cli("evaluate --beads gold out/one.fr.txt.beads").lines == ["precision\t93.33", "recall\t96.55", "F1\t94.92"]
    ladder = cli("align-sentences --src fr/one.fr.txt --tgt en/one.en.txt --format ladder").lines
    assert [line.split("\t")[:2] for line in ladder] == [[str(n)] * 2 for n in range(31)]


def test_running_text(cli):
    write("a", [" ".join(SAMPLE.src[1:20])])
    write("b", [" ".join(SAMPLE.tgt[1:20])])
    lines = cli("align-sentences --src a --tgt b --split --src-lang fr --tgt-lang en").lines
    assert [tuple(line.split("\t")[:2]) for line in lines] == list(SAMPLE[1:20])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--src fr --tgt en --format beads", "needs -o"),
        ("--src fr --tgt en/two.txt", "one folder for each side"),
        ("--src fr/two.txt fr/lonely.txt --tgt en/two.txt", "2 src files but 1"),
        ("--src fr --tgt en -o fr/two.txt", "over an input"),
        ("--src fr --tgt en --threshold 2", "from 0 to 1"),
    ],
)
def test_mistakes_are_named(cli, flags, message):
    assert message in cli(f"align-sentences {flags}", fails=True).err
