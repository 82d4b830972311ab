import csv
import textwrap
from pathlib import Path

import docx
import pytest
from translate.storage import factory

import torch_smt as smt
from tests.helpers import write

PAGE = (
    '<html lang="fr"><h1>Le chat</h1>\n<p>Le <b>chien</b> dort.\nLe chat mange le <a href="a">livre</a>.</p></html>\n'
)
DRAFT = (
    '<html lang="en"><h1>The cat</h1>\n'
    '<p>The <b>dog</b> is sleeping. The cat is eating the <a href="a">book</a>.</p></html>\n'
)
SENTENCES = ["Le chat mange le livre.", "Le chien est dans le jardin.", "Le chien dort."] * 3
TRANSLATE = "translate -m m.pt --src-lang fr --tgt-lang en"


@pytest.fixture(autouse=True)
def files(cli, phrase_system):
    phrase_system.save("m.pt")
    Path("a.html").write_text(PAGE)


def test_a_page_comes_back_as_a_page_with_a_review(cli):
    cli(f"{TRANSLATE} -i a.html -o b.html --review r.csv")
    assert Path("b.html").read_text() == DRAFT
    rows = csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines())
    assert sorted((row["file"], row["line"]) for row in rows) == [("a.html", line) for line in "123"]
    cli(f"{TRANSLATE} -o piped.html", stdin=PAGE)
    assert Path("piped.html").read_text() == DRAFT
    cli(f"{TRANSLATE} -i a.html -o b.txt")
    assert smt.read_lines("b.txt") == smt.read_document("b.html").lines


def test_bold_type_follows_its_word_in_a_word_file(phrase_system):
    document = docx.Document()
    paragraph = document.add_paragraph("Le ")
    paragraph.add_run("chien").bold = True
    paragraph.add_run(" dort.")
    document.save("a.docx")
    (gap,) = smt.translate_file(phrase_system, "a.docx", "b.docx")
    assert gap.line == 1
    runs = [(run.text, run.bold) for run in docx.Document("b.docx").paragraphs[0].runs]
    assert runs == [("The ", None), ("dog", True), (" is sleeping.", None)]


@pytest.mark.parametrize("name", ["b.tmx", "b.xlf"])
def test_a_memory_of_drafts_is_corrected_and_gives_the_document_its_wording(cli, name):
    cli(f"{TRANSLATE} -i a.html -o {name}")
    units = factory.getobject(name).units
    assert [unit.source for unit in units] == ["Le chat", "Le chien dort.", "Le chat mange le livre."]
    assert units[1].target == "The dog is sleeping."
    assert {pair.standing for pair in smt.read_bitext(name).pairs()} == {smt.Standing.DRAFT}

    corrected = Path(name).read_text().replace("dog", "hound").replace("needs-review-translation", "final")
    Path(name).write_text(corrected.replace(' state-qualifier="mt-suggestion"', ""))
    cli(f"{TRANSLATE} -i a.html -o {name}", fails=True)
    cli(f"update -m m.pt -i {name}")
    cli(f"{TRANSLATE} -i a.html -o b.html")
    assert "The <b>hound</b> is sleeping." in Path("b.html").read_text()


def test_a_corrected_document_is_not_replaced(cli, phrase_system):
    cli(f"{TRANSLATE} -i a.html -o b.html")
    cli(f"{TRANSLATE} -i a.html -o b.html")
    Path("b.html").write_text(DRAFT.replace("dog", "hound"))
    cli(f"{TRANSLATE} -i a.html -o b.html", fails=True)
    assert "hound" in Path("b.html").read_text()
    cli(f"{TRANSLATE} -i a.html -o b.html --overwrite")
    assert Path("b.html").read_text() == DRAFT


def test_wrapped_text_is_refused_until_its_user_says_what_it_is(cli, phrase_system):
    lines = textwrap.wrap(" ".join(SENTENCES), 34, initial_indent="  ")
    write("a.txt", [*lines, "", "1. Le chien dort."])
    cli(f"{TRANSLATE} -i a.txt -o b.txt", fails=True)
    with pytest.raises(smt.SmtError, match="--split"):
        smt.translate_file(phrase_system, "a.txt", "b.txt")
    assert not Path("b.txt").exists()

    cli(f"{TRANSLATE} -i a.txt -o b.txt --split")
    english = textwrap.wrap(" ".join(phrase_system.translate(SENTENCES)), max(map(len, lines)), initial_indent="  ")
    assert smt.read_lines("b.txt") == [*english, "", "1. The dog is sleeping."]
    cli(f"{TRANSLATE} -i a.txt -o b.txt --input-format lines")
    assert len(smt.read_lines("b.txt")) == len(lines) + 2
    cli(f"{TRANSLATE} -i a.txt -o b.tmx")
    assert [pair.src for pair in smt.read_bitext("b.tmx").pairs()] == [*SENTENCES, "Le chien dort."]


def test_a_folder_of_documents_gives_a_folder(cli):
    Path("site/notes").mkdir(parents=True)
    Path("site/a.html").write_text(PAGE)
    write("site/notes/b.md", ["# Le chat"])
    write("site/package.json", ['{"name": "site", "scripts": {"build": "make"}}'])
    write("site/c.pdf", ["%PDF-1.4"])
    cli(f"{TRANSLATE} -i site -o out")
    written = {path.relative_to("out").as_posix(): path.read_text() for path in Path("out").rglob("*.*")}
    assert written == {"a.html": DRAFT, "notes/b.md": "# The cat\n"}


@pytest.mark.parametrize(
    "arguments",
    [
        "-i a.html -o b.docx",
        "-i a.html -o b.po",
        "-i a.html -o b.txt --nbest 2",
        "-i a.txt -o b.md",
        "-i pairs -o b.tmx",
    ],
)
def test_an_output_that_cannot_be_what_its_name_says_is_refused(cli, arguments):
    write("a.txt", SENTENCES)
    write("pairs", ["Le chat ||| The cat"])
    cli(f"{TRANSLATE} {arguments}", fails=True)
    assert not list(Path().glob("b.*"))
