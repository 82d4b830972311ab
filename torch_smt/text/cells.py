"""Users' text inside a line, a spreadsheet's cell, JSON or XML, where it must stay text."""

import json
import re
from typing import Any
from xml.sax.saxutils import escape

_BREAKS = re.compile("[\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
_NOT_XML = re.compile("[\0-\x08\x0e-\x1f\ufffe\uffff]")
_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")


def one_line(text: str) -> str:
    """With a space for each character that some reader would take as the end of a cell or a line."""
    return _BREAKS.sub(" ", text)


def xml_text(text: str) -> str:
    """A character that XML cannot hold becomes U+FFFD."""
    return escape(_NOT_XML.sub("\ufffd", one_line(text)), {'"': "&quot;"})


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def guarded(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running it as a formula."""
    return "'" * bool(_FORMULA.match(text)) + text


def csv_cell(text: str) -> str:
    """Always quoted, since spreadsheets differ in their separators."""
    return quoted(guarded(one_line(text)))


def unguarded(cell: str) -> str:
    """Undoes the apostrophe of `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def json_line(value: Any) -> str:
    line = json.dumps(value, ensure_ascii=False)
    return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", line)  # some readers break there
