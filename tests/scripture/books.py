"""Makes small books and projects, and drafts them with a stand-in for the translator."""

import re
from pathlib import Path

import torch_smt as smt
from tests.helpers import INPUTS
from torch_smt.formats.documents.document import Draft
from torch_smt.formats.layout import Layout
from torch_smt.systems.book_translation import open_books

MANY_MARKERS = INPUTS / "many-markers-en.usfm"
ORIGINAL, ENGLISH = 1, 4


def book(path, text, encoding="utf-8"):
    """Writes a book, in which ` | ` ends a line."""
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes((text.replace(" | ", "\n") + "\n").encode(encoding))
    return path


def project(folder, language="en", versification=ENGLISH, code_page=65001):
    """Its books have names like 42MRKen.SFM."""
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "Settings.xml").write_text(
        f"<ScriptureText><Versification>{versification}</Versification><Encoding>{code_page}</Encoding>"
        f"<LanguageIsoCode>{language}:::</LanguageIsoCode>"
        f'<Naming PrePart="" PostPart="{language}.SFM" BookNameForm="41MAT" /></ScriptureText>'
    )


def in_capitals(line):
    return re.sub(r"<[^>]*>|([^<]+)", lambda found: found[0].upper() if found[1] else found[0], line)


def draft(src, output, translate=in_capitals):
    """Returns the gaps that were filled."""
    gaps = []
    for path, document in open_books(src, output, Layout(""), None, None).items():
        content = document.filled(document.fitted([Draft(translate(gap.text)) for gap in document.gaps]))
        Path(path).write_bytes(content)
        gaps += document.gaps
    return gaps


def without_remarks(path, encoding="utf-8"):
    return re.sub(r"\\rem torch-smt.*\n", "", Path(path).read_bytes().decode(encoding))


def lines_of(path, encoding="utf-8"):
    return " | ".join(without_remarks(path, encoding).splitlines())


def replace_in(path, old, new):
    text = Path(path).read_bytes().decode()
    assert old in text
    Path(path).write_bytes(text.replace(old, new).encode())


def learned(src, tgt):
    return {pair.id: (pair.src, pair.tgt) for pair in smt.read_bitext(src, tgt).pairs() if pair.src and pair.tgt}
