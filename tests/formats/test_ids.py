import json
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import write
from torch_smt.formats.ids import document_of
from torch_smt.formats.writers import table_lines, written_lines

FRENCH = ["Le chien dort.", "Ce sac coûte 40 euros."]
ENGLISH = ["The dog is sleeping.", "This bag costs 14 euros."]


def table(path, titles, *columns):
    return write(path, [*filter(None, [titles]), *map(",".join, zip(*columns))])


def read(path, **options):
    corpus = smt.read_bitext(path, **options)
    assert list(corpus) == list(zip(FRENCH, ENGLISH))
    return [(pair.id, document_of(pair)) for pair in corpus.pairs()]


@pytest.mark.parametrize(
    ("titles", "columns", "named"),
    [
        ("ref,fr,en", [["MRK 1:1", "1 John 2:3-4"]], [("MRK 1:1", "MRK 1"), ("1 John 2:3-4", "1 John 2")]),
        ("ID,source,target", [["greeting", "price"]], [("greeting", ""), ("price", "")]),
        ("no,segment_id,fr,en", [["1", "2"], ["a7", "a9"]], [("a7", ""), ("a9", "")]),
        ("book,chapter,verse,fr,en", [["MRK"] * 2, "12", "34"], [("MRK 1:3", "MRK 1"), ("MRK 2:4", "MRK 2")]),
        ("doc_id,id,fr,en", [["d1", "d2"], "78"], [("7", "d1"), ("8", "d2")]),
        ("", [["s-1", "s-2"]], [("s-1", ""), ("s-2", "")]),
        ("", [["0.93", "0.71"]], [("", ""), ("", "")]),
    ],
)
def test_a_tables_ids_and_documents_are_read(tmp_path, titles, columns, named):
    assert read(table(tmp_path / "a.csv", titles, *columns, FRENCH, ENGLISH)) == named


def test_indonesian_is_no_id(tmp_path):
    indonesian = ["Anjing itu sedang tidur.", "Tas ini harganya 40 euro."]
    path = table(tmp_path / "a.csv", "id,fr,en", indonesian, FRENCH, ENGLISH)
    assert read(path, languages=("fr", "en")) == [("", "")] * 2
    texts = ({"id": third, "fr": src, "en": tgt} for third, src, tgt in zip(indonesian, FRENCH, ENGLISH))
    path = write(tmp_path / "a.jsonl", (json.dumps({"id": row, "translation": own}) for row, own in enumerate(texts)))
    assert read(path, languages=("fr", "en")) == [("0", ""), ("1", "")]


@pytest.mark.parametrize("format", ["csv", "tsv", "jsonl"])
@pytest.mark.parametrize("sides", [("src", "tgt"), ("fr", "en"), ("src (fr)", "tgt (en)")])
def test_the_documents_and_places_of_aligned_sentences_are_never_the_pair(tmp_path, format, sides):
    titles = ["src document", "src place", "tgt document", "tgt place", *sides]
    places = [
        ("Le premier chapitre.", "paragraphe 1 de la page", "The first chapter.", "paragraph 1 of the page"),
        ("Le tout dernier chapitre.", "paragraphe 9 de la page", "The very last chapter.", "paragraph 9 of the page"),
    ]
    rows = [(*own, src, tgt) for own, src, tgt in zip(places, FRENCH, ENGLISH)]
    path = tmp_path / f"a.{format}"
    write(path, table_lines(path, titles, rows, needs_header=True))
    assert read(path) == [("", "Le premier chapitre."), ("", "Le tout dernier chapitre.")]


@pytest.mark.parametrize("format", ["csv", "tsv", "jsonl"])
def test_ids_that_we_write_are_read_back(tmp_path, format):
    named = [("menu open", "a.txt"), ("MRK 1:2/s1", "b.txt")]
    pairs = [smt.Pair(src, tgt, id=id, document=own) for src, tgt, (id, own) in zip(FRENCH, ENGLISH, named)]
    corpus = (smt.Bitext.of(pairs[:1]) + smt.Bitext.of(pairs[1:])).swapped().swapped()
    assert read(write(tmp_path / f"a.{format}", written_lines(corpus.pairs, format, ("fr", "id")))) == named


def test_ids_reach_reviews_reports_and_check(cli, word_system):
    word_system.save("m.pt")
    ids = ["<a>", "k.2"]
    table("todo.csv", "id,fr,en", ids, FRENCH, ["", ""])
    write("todo.jsonl", (json.dumps({"id": id, "fr": src}) for id, src in zip(ids, FRENCH)))
    for number, flags in enumerate(["-i todo.csv -o filled.csv", "-i todo.csv", "-i todo.jsonl -o filled.jsonl"]):
        cli(f"translate -m m.pt {flags} --review {number}.csv")
        assert {pair.src: pair.id for pair in smt.read_bitext(f"{number}.csv").pairs()} == dict(zip(FRENCH, ids))

    table("done.csv", "id,fr,en", ids, FRENCH, ENGLISH)
    cli("check -i done.csv -o doubts.jsonl")
    doubt = json.loads(Path("doubts.jsonl").read_text("utf-8").splitlines()[0])
    assert (doubt["place"], doubt["ref"]) == ("done.csv, line 3 (k.2)", "k.2")
    cli("check -i done.csv -o doubts.html")
    assert "line 3 (k.2)" in Path("doubts.html").read_text("utf-8")
    assert cli("report -m m.pt -i done.csv").out.count("<h3>&lt;a&gt;</h3>") == 2
    table("twice.csv", "id,fr,en", ids, FRENCH[:1] * 2, ENGLISH[:1] * 2)
    cli("clean -i twice.csv -o kept.csv --dropped dropped.tsv")
    assert Path("dropped.tsv").read_text("utf-8").endswith("\tk.2\n")
