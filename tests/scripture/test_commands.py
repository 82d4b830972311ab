import json
import sys
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import write
from tests.scripture.books import book

BOOK = r"\id MRK | \c 1 | \p | \v 1 Le chien dort. | \v 2 Le thé est froid."
COMMANDS = [
    "translate -m m.pt -i {} -o out.txt",
    "translate -m m.pt -i {} --input-format lines",
    "translate -m m.pt -i {} --nbest 2",
    "translate -m m.pt -i plain.txt --terms {}",
    "train --src {0} --tgt {0} -o out.pt",
    "train --src plain.txt --tgt {} -o out.pt",
    "train -i {} -o out.pt",
    "train --src plain.txt --tgt plain.txt --monolingual {} -o out.pt",
    "update -m m.pt --src {0} --tgt {0}",
    "align --src {0} --tgt {0}",
    "align-phrases --src {0} --tgt {0}",
    "align-sentences --src {0} --tgt {0}",
    "fast-align -i {}",
    "glossary --src {0} --tgt {0}",
    "concordance --src {0} --tgt {0} chien",
    "check --src {0} --tgt {0}",
    "clean -i {} -o out.tsv",
    "evaluate -i plain.txt --ref {}",
    "lm train -i {} -o out.pt",
    "report -m m.pt --src {} -o out.html",
]


@pytest.mark.parametrize(("name", "encoding"), [("a.usfm", "utf-8"), ("a.SFM", "utf-16"), ("a.txt", "cp1252")])
def test_without_the_extra_every_command_refuses_a_book(cli, monkeypatch, word_system, name, encoding):
    monkeypatch.setitem(sys.modules, "machine.corpora", None)
    word_system.save("m.pt")
    write("plain.txt", ["un", "deux", "trois", "quatre", "cinq"])
    book(name, BOOK, encoding)
    for command in COMMANDS:
        assert f"{name}: is USFM" in cli(command.format(name), fails=True).err, command
    assert not list(Path().glob("out.*"))


def test_piped_verses_are_refused_and_sentences_with_a_style_are_not(cli, word_system):
    word_system.save("m.pt")
    assert "standard input: is USFM" in cli("translate -m m.pt", "\\p\n\\v 1 Le chien dort.\n", fails=True).err
    assert smt.read_lines(write("lines.txt", [r"\nd Lord\nd* said"])) == [r"\nd Lord\nd* said"]
    assert "the name says usfm" in cli("translate -m m.pt -i lines.txt -o out.SFM", fails=True).err


def test_a_folder_of_books_is_only_one_side_of_a_corpus(cli):
    book("books/a.usfm", BOOK)
    assert "give two translations as --src and --tgt" in cli("train -i books -o m.pt", fails=True).err


def test_commands_take_books_and_name_their_verses(cli, word_system):
    pytest.importorskip("machine.corpora", reason="needs the extra usfm")
    word_system.save("m.pt")
    book("fr/a.usfm", BOOK)
    book("en/a.txt", r"\id MRK | \c 1 | \p | \v 1 The dog is sleeping. | \v 2 The tea is cold.")
    records = list(map(json.loads, cli("align --src fr --tgt en --format jsonl").lines))
    assert [record["ref"] for record in records] == ["MRK 1:1", "MRK 1:2"]
    assert records[0]["src_spans"][-1] == [13, 14]  # the full stop is a token, without --raw
    assert "refusing to write over an input" in cli("align --src fr --tgt en -o en/a.txt", fails=True).err
    assert cli("translate -m m.pt -i fr/a.usfm").lines[:2] == [r"\id MRK", r"\c 1"]

    # A corrected review is learned, and the rest of it is not.
    cli("translate -m m.pt -i fr -o drafts --review review.tsv")
    review = Path("review.tsv").read_text("utf-8")
    Path("review.tsv").write_text(review.replace("\tMRK 1:2\t", " Yes.\tMRK 1:2\t"), "utf-8")
    assert [pair.id for pair in smt.read_bitext("review.tsv").pairs() if pair.tgt] == ["MRK 1:2"]
