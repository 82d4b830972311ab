"""Puts users' text inside a line, a spreadsheet's cell, JSON or XML, where it must stay text."""

import json
import re
from typing import Any
from xml.sax.saxutils import escape

_BREAKS = re.compile("[\0\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
_BREAKS_IN_JSON = re.compile("[\x85\u2028\u2029]")
_NOT_XML = re.compile("[\1-\x08\x0e-\x1f\ufffe\uffff]")
_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")


def one_line(text: str) -> str:
    """Puts a space for each character that some reader would take as the end of a cell, a line or the text."""
    return _BREAKS.sub(" ", text)


def fit_for_xml(text: str) -> str:
    """Returns one line in which each character that XML cannot hold has become U+FFFD."""
    return _NOT_XML.sub("\ufffd", one_line(text))


def xml_text(text: str) -> str:
    """Returns the text as it can stand in an element or an attribute."""
    return escape(fit_for_xml(text), {'"': "&quot;"})


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def guarded(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """Undoes the apostrophe of `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_cell(text: str) -> str:
    """Returns the text guarded and quoted. It is always quoted, since spreadsheets differ in their separators."""
    return quoted(guarded(one_line(text)))


def json_line(value: Any) -> str:
    """Returns the value as JSON, with an escape for each character at which some reader would break the line."""
    return _BREAKS_IN_JSON.sub(lambda match: f"\\u{ord(match[0]):04x}", json.dumps(value, ensure_ascii=False))
