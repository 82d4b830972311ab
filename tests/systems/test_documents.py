"""A file comes back with its gaps filled, and all else as it was."""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, strategies as st
from translate.storage import factory

import torch_smt as smt
from tests.helpers import INPUTS, write
from torch_smt.formats.documents.document import Draft, SavedText
from torch_smt.formats.documents.opening import open_document
from torch_smt.formats.layout import Layout

DOG, CAT = ("The dog is sleeping.", "Le chien dort."), ("The cat is sleeping.", "Le chat dort.")


@pytest.fixture(scope="module")
def system():
    corpus = smt.sample_bitext().swapped()
    return smt.train(
        smt.Bitext(corpus.src, corpus.tgt, languages=("en", "fr")),
        settings=smt.TrainSettings(tuning_rounds=0),
        device="cpu",
    )


def filled(text, suffix, change=str.upper, languages=("en", "de")):
    """By a stand-in translator, whose output is known."""
    document = open_document(SavedText(text), Layout("f", languages, may_lack_tgt=True), suffix, None)
    return document.filled(document.fitted([Draft(change(gap.text)) for gap in document.gaps])).decode()


def shout(text):
    return (
        text.upper()
        .replace("<G", "<g")
        .replace("</G", "</g")
        .replace("{PH", "{ph")
        .replace("%D", "%d")
        .replace("%S", "%s")
    )


TEMPLATE = r"""# A template.
#, fuzzy
msgid ""
msgstr ""
"Language: \n"
"Content-Type: text/plain; charset=CHARSET\n"
"Plural-Forms: nplurals=INTEGER; plural=EXPRESSION;\n"

#: a.c:1
#, c-format
#| msgid "old"
msgid "one file"
msgid_plural "%d files"
msgstr[0] ""
msgstr[1] ""

# A note.
msgctxt "menu"
msgid "a \"b\"\n"
"é\n"
msgstr ""

msgid   "done"
msgstr  "fer" "tig"

#~ msgid "gone"
#~ msgstr ""
"""


@pytest.mark.parametrize(
    ("language", "forms"), [("de", ["ONE FILE", "%d FILES"]), ("ru", ["%d FILES"] * 3), ("ja", ["%d FILES"])]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_template_becomes_a_catalogue(language, forms, line_end, tmp_path):
    path = tmp_path / "a.po"
    path.write_bytes(filled(TEMPLATE.replace("\n", line_end), ".pot", shout, (None, language)).encode())
    header, plural, menu, done, _ = factory.getobject(str(path)).units
    assert [str(form) for form in plural.target.strings] == forms
    assert plural.isfuzzy()
    assert plural.hastypecomment("c-format")
    assert (menu.target, menu.isfuzzy(), menu.getnotes(), done.isfuzzy()) == ('A "B"\nÉ\n', True, "A note.", False)
    assert f"Language: {language}\n" in header.target
    assert path.read_bytes().decode().endswith(TEMPLATE[TEMPLATE.index('msgid   "done') :].replace("\n", line_end))
    if shutil.which("msgfmt"):
        subprocess.run(["msgfmt", "--check-format", "--use-fuzzy", "-o", tmp_path / "a.mo", path], check=True)


def test_a_draft_that_would_break_the_program_is_not_written():
    entry = '#, c-format\nmsgid "%s of %d\\n"\nmsgstr ""\n'
    for draft, written in (("%2$d von %1$s", "%2$d von %1$s"), ("%d von %s", "%s of %d"), ("%s %d 5% x", "%s of %d")):
        assert f'msgstr "{written}\\n"' in filled(entry, ".po", lambda _, draft=draft: draft)


def test_xliff_keeps_its_codes_and_all_that_is_finished():
    text = (INPUTS / "to-translate.xlf").read_text()
    mark = '<target state="needs-review-translation" state-qualifier="mt-suggestion">'
    wanted = text.replace(
        "</g>.</source>", f'</g>.</source>{mark}DELETE THE <g id="1">SELECTED FILES</g>.</target>'
    ).replace(
        "</ph>.</source>",
        f'</ph>.</source>{mark}COULD NOT OPEN <x id="1" equiv-text="%s"/> IN <ph id="2">{{folder}}</ph>.</target>',
    )
    assert re.sub(' extradata="[^"]*"', "", filled(text, ".xlf", shout)) == wanted == filled(wanted, ".xlf")
    halves = filled((INPUTS / "half-translated.xlf").read_text(), ".xlf", languages=("en", "fr"))
    assert (
        'pleut.</mrk> <mrk mtype="seg" mid="2">WE STAY IN.</mrk> <mrk mtype="seg" mid="3">TEA IS READY.</mrk>' in halves
    )
    states = filled((INPUTS / "states.xlf").read_text(), ".xlf", languages=("en", "fr"))
    assert f"{mark}SAVE THE FILE</target>" in states
    assert states.count("needs-review") == 1
    with pytest.raises(smt.SmtError, match="from en to de, not en to fr"):
        filled(text, ".xlf", languages=("en", "fr"))


def test_xliff_2_and_tmx():
    unit = '<unit id="1"><segment state="initial"><source>a <pc id="1">b</pc></source></segment></unit>'
    root = '<xliff xmlns="urn:oasis:names:tc:xliff:document:2.0" version="2.0" srcLang="en"'
    text = filled(
        f'{root}><file id="f">{unit}<group id="g" translate="no">{unit}</group></file></xliff>', ".xlf", shout
    )
    assert text.startswith(f'{root} trgLang="de">')
    assert text.count("<target>") == 1
    assert 'state="translated"' in text
    assert '</source><target>A <pc id="1">B</pc></target>' in text
    memory = (INPUTS / "with-metadata.tmx").read_text()
    french = ElementTree.fromstring(filled(memory, ".tmx", shout, ("en", "fr"))).findall(".//tuv[3]/seg")
    assert ["".join(segment.itertext()) for segment in french] == ["DELETE %s FROM <b>DISK</b>?", "LINE ONE\nLINE TWO"]
    assert filled(memory, ".tmx") == memory


@given(
    draft=st.lists(
        st.sampled_from(["<g1>", "</g1>", "<g2>", "</g2>", "{ph3}", "<g9>", "a", "&", "<", "]]>", "\x01"])
    ).map("".join)
)
def test_any_draft_gives_valid_xml_with_each_code_once(draft):
    unit = '<trans-unit id="1"><source><g id="1">a<g id="2">b</g></g><x id="3"/></source></trans-unit>'
    target = ElementTree.fromstring(filled(f"<xliff><file>{unit}</file></xliff>", ".xlf", lambda _: draft)).find(
        ".//target"
    )
    assert sorted(node.get("id", "") for node in target.iter()) == ["", "1", "2", "3"]


@pytest.mark.parametrize(
    ("suffix", "text", "wanted"),
    [
        (
            ".csv",
            'id;en;de;n\r\n1;"a;\nb";;"x"\r\n\r\n2;c;d;\r\n3;=e\r\n',
            'id;en;de;n;draft of de\r\n1;"a;\nb";"A;\nB";"x";"A; B"\r\n\r\n2;c;d;;\r\n3;=e;\'=E;;\'=E\r\n',
        ),
        (".csv", "id,en\n1,a\n2,b", "id,en,de,draft of de\n1,a,A,A\n2,b,B,B"),
        (".csv", 'en\n"a, b"\nc\n', 'en,de,draft of de\n"a, b","A, B","A, B"\nc,C,C\n'),
        (".tsv", "en\tde\n=a\t\n", "en\tde\tdraft of de\n=a\t'=A\t'=A\n"),
        (".jsonl", '["a", ""]\n', '["a", "A", "draft: A"]\n'),
        (".tsv", 'a "b"\t\nc\td\ne\n', 'a "b"\tA "B"\tdraft: A "B"\nc\td\t\ne\tE\tdraft: E\n'),
        (
            ".jsonl",
            '{"n":1.10,"en":"a","de":null}\n\n{"en":"b"}\n{"en":"c", "de":"d"}\n',
            '{"n":1.10,"en":"a","de":"A", "draft of de": "A"}\n\n'
            '{"en":"b", "de": "B", "draft of de": "B"}\n{"en":"c", "de":"d"}\n',
        ),
        (
            ".json",
            '[{"translation": {"en": "a", "de": ""}}]',
            '[{"translation": {"en": "a", "de": "A"}, "draft of de": "A"}]',
        ),
    ],
)
def test_tables_change_only_in_their_gaps(suffix, text, wanted):
    assert filled(text, suffix) == wanted


def test_a_table_that_lacks_the_src_language_is_refused():
    with pytest.raises(smt.SmtError, match="no language en, only de"):
        filled("id,de\n1,Es regnet.\n", ".csv")


def test_a_folder_gives_a_folder_and_a_list_to_review(system, cli):
    system.save("m.pt")
    Path("in/deep").mkdir(parents=True)
    write("in/deep/a.po", [f'msgid "{DOG[0]}"', 'msgstr ""', "", 'msgid "Zorp blick."', 'msgstr ""'], "utf-16")
    write("in/b.csv", ["en,fr", f"{CAT[0]},"], "utf-8-sig")
    write("in/de.po", ['msgid "a"', 'msgstr ""'])
    assert "de.po: the catalogue is in de" in cli("translate -m m.pt -i in -o out --review r.csv").err
    assert factory.getobject("out/deep/a.po").units[1].target == DOG[1]
    assert Path("out/b.csv").read_bytes() == f"en,fr,draft of fr\n{CAT[0]},{CAT[1]},{CAT[1]}\n".encode("utf-8-sig")
    assert next(csv.DictReader(Path("r.csv").read_text("utf-8-sig").splitlines()))["src"] == "Zorp blick."
    assert "over an input" in cli("translate -m m.pt -i in -o in", fails=True).err
    cli("translate -m m.pt -i in/deep/a.po -o lines.txt")
    assert smt.read_lines("lines.txt")[0] == DOG[1]
    write("prose.csv", [DOG[0], "The cat, the dog.", CAT[0]])
    assert "--columns" in cli("translate -m m.pt -i prose.csv -o lines.csv", fails=True).err
    write("a.jsonl", [json.dumps({"en": DOG[0]})])
    (gap,) = smt.translate_file(system, "a.jsonl", "b.jsonl")
    assert (gap.line, gap.src, gap.translation.text) == (1, *DOG)


@pytest.mark.parametrize(
    ("kind", "page", "wanted"),
    [
        ("html", "<p>The <b>dog</b> is sleeping.</p>", "<p>Le <b>chien</b> dort.</p>"),
        ("md", "# The *dog* is sleeping.", "# Le *chien* dort."),
    ],
)
def test_pages_go_through_the_toolkits_converters(kind, page, wanted, system, tmp_path):
    def convert(program, *words):
        subprocess.run(
            [sys.executable, "-c", f"from translate.convert import {program}; {program}.main()", *words],
            cwd=tmp_path,
            check=True,
        )

    write(tmp_path / f"a.{kind}", [page])
    convert(f"{kind}2po", f"a.{kind}", "a.po")
    smt.translate_file(system, tmp_path / "a.po", tmp_path / "b.po")
    convert(f"po2{kind}", "--fuzzy", "-t", f"a.{kind}", "b.po", f"b.{kind}")
    assert (tmp_path / f"b.{kind}").read_text().strip() == wanted
