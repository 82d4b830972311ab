import io
import random
import re
import sys
import zipfile
from pathlib import Path

import docx
import lxml.html
import mistletoe
import pytest
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn

import torch_smt as smt
from torch_smt.formats.documents.document import Draft
from torch_smt.formats.inline_codes import CODE_NAME
from torch_smt.formats.layout import Layout
from torch_smt.formats.prose.drafting import ProseDocument
from torch_smt.formats.prose.opening import named_format, open_prose


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def placed(path, **options):
    document = smt.read_document(path, **options)
    return [(place, line) for place, line in zip(document.places, document.lines, strict=True) if line]


def translated(path, translate, language="de"):
    """Fills the document with what a function, or a dict, makes of each sentence."""
    document = ProseDocument(open_prose(path, named_format(path), None), Layout(path, ("en", language)))
    translate = translate.__getitem__ if isinstance(translate, dict) else translate
    return document.filled(document.fitted([Draft(translate(gap.text)) for gap in document.gaps]))


def shouted(text):
    return "".join(part if CODE_NAME.fullmatch(part) else part.upper() for part in CODE_NAME.split(text))


PAGE = """<!DOCTYPE html>
<html lang=en><head><title>A shop</title><style>p { margin: 0 }</style>
<script>let a = "<p>Not this.</p>";</script></head>
<body><nav><a href="/">Home</a> | <a href="/b">About us</a></nav>
<h1>Hours</h1><!-- Nor this. -->
<p class=a>The <b>shop is
closed. We</b> open at <code>9. A</code> &amp; stay.<sup><a href="#n">1</a></sup> Come
<img src=a.png alt='a "door"'> in.
<ul><li>Bread<li translate=no>Brioche<li>Milk<br>Eggs</ul>
<table><tr><td>One<td>Two</table><pre>print("Nor this.")</pre>
</body></html>
"""


def test_a_page_gives_its_wording_and_nothing_else():
    assert placed(saved("a.html", PAGE)) == [
        (2, "A shop"),
        (4, "Home"),
        (4, "About us"),
        (5, "Hours"),
        (6, "The shop is closed."),
        (7, "We open at 9. A & stay."),
        (7, "Come in."),
        (8, 'a "door"'),
        (9, "Bread"),
        (9, "Milk"),
        (9, "Eggs"),
        (10, "One"),
        (10, "Two"),
    ]
    assert smt.read_document("a.html").lines[:4] == ["A shop", "", "Home", "About us"]


def test_a_page_comes_back_with_all_but_its_wording():
    expected = (
        PAGE.replace("lang=en", 'lang="de"')
        .replace("is\nclosed", "is closed")
        .replace("Come\n", "Come ")
        .replace("""'a "door"'""", '"A &quot;DOOR&quot;"')
    )
    wording = "A shop|Home|About us|Hours|The |shop is closed. We|open at|stay|Come|in\\.|Bread|Milk|Eggs|One|Two"
    assert translated(saved("a.html", PAGE), shouted).decode() == re.sub(wording, lambda it: it[0].upper(), expected)


def test_a_drafts_own_signs_stay_text_and_its_direction_is_declared():
    page = saved("a.html", '<html lang="en"><p title="Hi">Hi</p></html>')
    root = lxml.html.fromstring(translated(page, {"Hi": '<script>"שלום"&amp;</script>'}, "he"))
    assert dict(root.attrib) == {"lang": "he", "dir": "rtl"}
    assert root.find(".//p").text == '<script>"שלום"&amp;</script>'
    assert root.find(".//p").get("title") == '<script>"שלום"&amp;</script>'


@pytest.mark.parametrize(
    ("declaration", "encoding", "text"),
    [
        ('<meta charset="windows-1251">', "cp1251", "Магазин закрыт."),
        ('<meta http-equiv="Content-Type" content="text/html; charset=Shift_JIS">', "cp932", "店は①休みです。"),
        ('<meta charset="iso-8859-1">', "cp1252", "Le “café” ferme."),
        ('<meta charset="iso-8859-1">', "utf-8", "Été, été, été."),
        ('<meta charset="utf-16">', "utf-8", "Le café ferme."),
        ("", "utf-16", "Le café ferme."),
    ],
)
def test_a_page_is_read_and_written_in_its_own_encoding(declaration, encoding, text):
    page = saved("a.html", f"{declaration}<p>{text}</p>", encoding)
    assert smt.read_document(page).lines == [text]
    Path("b.html").write_bytes(translated(page, {text: "Grüße für 字"}))
    assert smt.read_document("b.html").lines == ["Grüße für 字"]


def test_a_space_comes_and_goes_between_sentences_with_their_script():
    drafts = {"走吧。": "Go.", "好。": "Good.", "Go.": "走吧。", "Good.": "好。"}
    assert translated(saved("a.md", "走吧。好。\n\nGo. Good.\n"), drafts).decode() == "Go. Good.\n\n走吧。好。\n"


NOTES = """---
title: Not this
---
Opening hours
=============

The *shop* is [closed](http://a.org/x_(y) "Why"). See
[the list] and `a. B`.[^1] Read [this](#opening-hours).

> [!NOTE]
> - [x] Bread and
>   milk\\
>   Eggs

| Day | Hours |
|---|--:|
| Day | nine \\| ten |

    print("Nor this.")

<div><p>Come <b>in</b>.</p></div>

![A door](a.png)

[the list]: http://b.org
[^1]: Ask us.
"""


def test_markdown_gives_its_wording_and_nothing_else():
    assert placed(saved("a.md", NOTES)) == [
        (4, "Opening hours"),
        (7, "The shop is closed."),
        (7, "See the list and a. B."),
        (8, "Read this."),
        (11, "Bread and milk"),
        (13, "Eggs"),
        (15, "Day"),
        (15, "Hours"),
        (17, "Day"),
        (17, "nine | ten"),
        (21, "Come in."),
        (23, "A door"),
        (26, "Ask us."),
    ]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_markdown_comes_back_with_its_syntax_and_its_links_alive(line_end):
    expected = """---
title: Not this
---
<a id="opening-hours"></a>OPENING HOURS
=============

THE *SHOP* IS [CLOSED](http://a.org/x_(y) "Why"). SEE [THE LIST][the list] AND `a. B`.[^1] READ [THIS](#opening-hours).

> [!NOTE]
> - [x] BREAD AND MILK\x20\x20
>   EGGS

| DAY | HOURS |
|---|--:|
| DAY | NINE \\| TEN |

    print("Nor this.")

<div><p>COME <b>IN</b>.</p></div>

![A DOOR](a.png)

[the list]: http://b.org
[^1]: ASK US.
"""
    notes = saved("a.md", NOTES.replace("\n", line_end))
    assert translated(notes, shouted).decode() == expected.replace("\n", line_end)


@pytest.mark.parametrize(
    "draft",
    [
        "- <g1>a</g1>",
        "1. <g1>a</g1>",
        "# <g1>a</g1>",
        "*b* <g1>a</g1> <i>",
        "[b](c) <g1>a</g1> &lt;",
        "字<g1>“a”</g1>字",
    ],
)
def test_a_draft_in_markdown_means_what_it_says(draft):
    written = translated(saved("a.md", "The **shop** opens"), lambda _: draft).decode()
    paragraph = lxml.html.fromstring(mistletoe.markdown(written))
    assert [element.tag for element in paragraph.iter()] == ["p", "strong"]
    assert paragraph.text_content() == CODE_NAME.sub("", draft)


FILM = """1
00:00:01,000 --> 00:00:03,000
{\\an8}<i>The shop is
closed today.</i>

2
00:00:04,000 --> 00:00:06,000  X1:1 X2:2
- Why?
- Ask me in
1990

3
00:00:07,000 --> 00:00:08,000

4
00:00:09,000 --> 00:00:10,000
Room
12
"""
CAPTIONS = """WEBVTT - A film

STYLE
::cue { color: red }

NOTE Not this.

first
00:01.000 --> 00:03.000 align:start
<v Anna>Bread &amp; <c.loud>milk</c>. Go.

NOTE Nor this.

00:04.000 --> 00:06.000
Come in.
"""


def test_cues_give_their_text_and_never_their_times():
    assert placed(saved("a.srt", FILM)) == [
        (1, "The shop is closed today."),
        (2, "Why?"),
        (2, "Ask me in 1990"),
        (4, "Room 12"),
    ]
    assert placed(saved("a.vtt", CAPTIONS)) == [(1, "Bread & milk."), (1, "Go."), (2, "Come in.")]
    assert placed(saved("film.txt", FILM)) == placed("a.srt")


def test_only_the_text_of_cues_is_written_again():
    expected = re.sub("The shop is|closed today|Why|Ask me in|Room", lambda it: it[0].upper(), FILM).replace(
        "IN\n", "IN "
    )
    film = saved("a.srt", FILM.replace("\n", "\r\n"), "utf-8-sig")
    assert translated(film, shouted) == expected.replace("\n", "\r\n").encode("utf-8-sig")
    expected = re.sub("Bread|milk|Go|Come in", lambda it: it[0].upper(), CAPTIONS)
    assert translated(saved("a.vtt", CAPTIONS), shouted).decode() == expected


def run(text, properties=""):
    return f'<w:r><w:rPr>{properties}</w:rPr><w:t xml:space="preserve">{text}</w:t></w:r>'


def field(command, shown):
    begin, separate, end = (f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>' for kind in ("begin", "separate", "end"))
    return f"{begin}<w:r><w:instrText>{command}</w:instrText></w:r>{separate}{run(shown)}{end}"


def word_file(*paragraphs, name="a.docx"):
    document = docx.Document()
    namespaces = f'{nsdecls("w", "r")} xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006"'
    for content in paragraphs:
        document.element.body[-1].addprevious(parse_xml(f"<w:p {namespaces}>{content}</w:p>"))
    document.save(name)
    return name


def reopened(content):
    return docx.Document(io.BytesIO(content))


def test_every_story_of_a_word_file_is_read_and_translated():
    document = docx.Document()
    document.add_heading("Hours")
    document.add_paragraph("We open. We close.\tOr not")
    document.add_table(1, 1).cell(0, 0).text = "Monday"
    document.sections[0].header.paragraphs[0].text = "The shop"
    notes = f"<w:footnotes {nsdecls('w')}><w:footnote><w:p>{run('Ask us.')}</w:p></w:footnote></w:footnotes>"
    kinds = docx.opc.constants
    part = docx.opc.part.Part(
        docx.opc.packuri.PackURI("/word/footnotes.xml"), kinds.CONTENT_TYPE.WML_FOOTNOTES, notes.encode()
    )
    document.part.relate_to(part, kinds.RELATIONSHIP_TYPE.FOOTNOTES)
    document.save("a.docx")
    expected = [
        (1, "Hours"),
        (2, "We open."),
        (2, "We close."),
        (2, "Or not"),
        (3, "Monday"),
        (4, "Ask us."),
        (5, "The shop"),
    ]
    assert placed("a.docx") == expected

    content = translated("a.docx", shouted)
    result = reopened(content)
    paragraphs = [(one.style.name, one.text) for one in result.paragraphs]
    assert paragraphs == [("Heading 1", "HOURS"), ("Normal", "WE OPEN. WE CLOSE.\tOR NOT")]
    assert result.tables[0].cell(0, 0).text == "MONDAY"
    assert result.sections[0].header.paragraphs[0].text == "THE SHOP"
    old, new = zipfile.ZipFile("a.docx"), zipfile.ZipFile(io.BytesIO(content))
    assert b"ASK US." in new.read("word/footnotes.xml")
    changed = {name for name in old.namelist() if old.read(name) != new.read(name)}
    assert changed == {"word/document.xml", "word/footnotes.xml", "word/header1.xml"}


def test_runs_and_links_follow_their_words():
    bookmark = '<w:bookmarkStart w:id="0" w:name="_GoBack"/><w:bookmarkEnd w:id="0"/>'
    content = [
        run("The ", "<w:i/>"),
        run("r", "<w:b/>"),
        '<w:proofErr w:type="spellStart"/>',
        run("ed", "<w:b/><w:noProof/>"),
    ]
    content += [
        run(" do", "<w:i/>"),
        bookmark,
        run("g sees ", "<w:i/>"),
        f'<w:hyperlink w:anchor="a">{run("us", "<w:i/>")}</w:hyperlink>',
    ]
    source = "The <g1>red</g1> dog<g2></g2><g3></g3> sees <g4>us</g4>"
    draft = "<g4>Nous</g4> voit le <g3></g3>chien<g2></g2> <g1>rouge</g1>"
    (paragraph,) = reopened(translated(word_file("".join(content)), {source: draft}, "fr")).paragraphs
    assert paragraph.text == "Nous voit le chien rouge"
    assert [(link.text, link.fragment) for link in paragraph.hyperlinks] == [("Nous", "a")]
    assert [one.text for one in paragraph.runs if one.bold] == ["rouge"]
    assert "".join(one.text for one in paragraph.runs if one.italic) == " voit le chien "
    assert [mark.tag for mark in paragraph._p.xpath("w:bookmarkStart | w:bookmarkEnd")] == [
        qn("w:bookmarkStart"),
        qn("w:bookmarkEnd"),
    ]
    assert set(paragraph._p.xpath(".//w:lang/@w:val")) == {"fr"}


def test_tracked_changes_fields_code_and_text_boxes():
    box = f"<w:txbxContent><w:p>{run('In a box.')}</w:p></w:txbxContent>"
    path = word_file(
        f"{run('A ')}<w:del><w:r><w:delText>old </w:delText></w:r></w:del><w:ins>{run('white ')}</w:ins>{run('dog.')}",
        run("See page ") + field("PAGEREF a", "7") + run(" or ") + field("HYPERLINK http://a.org", "our site"),
        run("Type ") + run("ls", '<w:rStyle w:val="VerbatimChar"/>') + run("secret", "<w:vanish/>"),
        f'<w:pPr><w:pStyle w:val="SourceCode"/></w:pPr>{run("print(1)")}',
        f"{run('Look.')}<w:r><mc:AlternateContent><mc:Choice>{box}</mc:Choice><mc:Fallback>{box}</mc:Fallback>"
        "</mc:AlternateContent></w:r>",
    )
    assert placed(path) == [
        (1, "A white dog."),
        (2, "See page 7 or our site"),
        (3, "Type ls"),
        (5, "Look."),
        (6, "In a box."),
    ]
    body = reopened(translated(path, shouted)).element.body
    texts = ["".join(paragraph.xpath(".//w:t/text()")) for paragraph in body.xpath("w:p")]
    assert texts == ["A WHITE DOG.", "SEE PAGE 7 OR OUR SITE", "TYPE lssecret", "print(1)", "LOOK.IN A BOX.IN A BOX."]
    assert body.xpath(".//w:ins//w:t/text() | .//w:delText/text()") == ["old ", "WHITE"]
    assert body.xpath(".//w:fldChar/@w:fldCharType") == ["begin", "separate", "end"] * 2


def test_a_word_file_turns_for_a_language_that_runs_from_the_right():
    (paragraph,) = reopened(translated(word_file(run("Hello")), {"Hello": "مرحبا"}, "ar")).paragraphs
    assert paragraph.runs[0].font.rtl
    assert paragraph._p.xpath("w:pPr/w:bidi")


@pytest.mark.parametrize("seed", range(20))
def test_no_link_or_picture_is_lost_whatever_a_draft_does_with_its_codes(seed):
    page = '<p>One <a href="a">two <b>three</b></a> <img src="b"> four <code>c</code> <a id="d"></a>five.</p>'

    def garbled(text):
        parts = [part for part in CODE_NAME.split(text) if part]
        return "".join(random.Random(seed).choices(parts, k=len(parts)))

    root = lxml.html.fromstring(translated(saved("a.html", page), garbled))
    found = sorted((element.tag, *element.attrib.values()) for element in root.iter())
    assert found == [("a", "a"), ("a", "d"), ("b",), ("code",), ("img", "b"), ("p",)]


def test_plain_text_keeps_its_lines_unless_it_is_wrapped_or_said_to_run():
    lines = ["One. Two.", "", "  Three"]
    assert smt.read_document(saved("a.txt", "\n".join(lines))) == smt.DocumentText("a.txt", lines, [1, 2, 3])
    assert placed("a.txt", split=True) == [(1, "One."), (1, "Two."), (3, "Three")]
    text = "The committee examined the environ-\nmental impact of the dam. It found\n"
    text += "that the water had improved in the\nriver."
    assert placed(saved("b.txt", text)) == [
        (1, "The committee examined the environmental impact of the dam."),
        (2, "It found that the water had improved in the river."),
    ]


@pytest.mark.parametrize("name", ["a.docx", "a.html", "a.md", "a.srt", "a.vtt", "a.txt"])
def test_an_empty_file_has_no_lines(name):
    assert smt.read_document(saved(name, "")).lines == []


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        *(
            (f"a.{suffix}", "Text.", f"cannot read a .{suffix} file")
            for suffix in ("pdf", "doc", "odt", "png", "xml", "tmx")
        ),
        ("a", "%PDF-1.4", "cannot read PDF"),
        ("a.txt", "{\\rtf1 Text.}", "cannot read RTF"),
        ("a.docx", "Text.", "is not a DOCX file"),
        ("a.srt", "Text.", "is not an SRT file"),
        ("a.srt", FILM.replace("00:00:06,000", "6"), "line 7: cannot read the times"),
        ("a.vtt", "Text.", "must start with WEBVTT"),
        ("a.html", "<a " * 1000, "never end"),
    ],
)
def test_other_and_damaged_files_are_refused_by_name(name, content, cause):
    with pytest.raises(smt.SmtError, match=f"^{name}.*{cause}"):
        smt.read_document(saved(name, content))


@pytest.mark.parametrize(
    ("name", "library"),
    [("a.docx", "docx.opc.exceptions"), ("a.html", "w3lib.encoding"), ("a.md", "markdown_it"), ("a.srt", "pysubs2")],
)
def test_a_missing_library_is_named_by_its_extra(name, library, monkeypatch):
    for module in ("word", "markdown"):
        monkeypatch.delitem(sys.modules, f"torch_smt.formats.prose.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(smt.SmtError, match=rf"^{name}: .*torch-smt\[documents\]"):
        smt.read_document(saved(name, FILM))


def repacked(change):
    with zipfile.ZipFile(word_file(run("Text."))) as old, zipfile.ZipFile("b.docx", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == "word/document.xml" else old.read(name))
    return "b.docx"


def test_a_word_file_may_not_declare_entities_or_unpack_without_bound(monkeypatch):
    doctype = f'?><!DOCTYPE d [<!ENTITY e SYSTEM "{Path(saved("own.txt", "Mine")).resolve().as_uri()}">]>'.encode()
    with pytest.raises(smt.SmtError, match="DOCTYPE"):
        smt.read_document(repacked(lambda xml: xml.replace(b"?>", doctype, 1).replace(b"Text.", b"&e;")))
    monkeypatch.setattr("torch_smt.formats.prose.word._MOST_XML_BYTES", 2_000_000)
    with pytest.raises(smt.SmtError, match="unpacks to over 2 MB"):
        smt.read_document(repacked(lambda xml: xml + b" " * 2_000_000))
