"""A PO or POT file."""

import codecs
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

from torch_smt.formats.catalogs import read_direction
from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText, spliced
from torch_smt.formats.documents.format_strings import arguments_of
from torch_smt.formats.layout import Layout
from torch_smt.formats.plurals import Plurals, is_stated, usual_rule
from torch_smt.formats.po_entries import LETTER_ESCAPES, Entry, charset_of, header_field, po_entries
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log

_ESCAPES = str.maketrans({character: f"\\{letter}" for letter, character in LETTER_ESCAPES.items()} | {"\0": ""})
Edit = tuple[int, int, str]


def _with_field(header: str, name: str, value: str) -> str:
    line = f"{name}: {value}"
    changed, count = re.subn(rf"^{name}:.*", lambda _: line, header, count=1, flags=re.MULTILINE | re.IGNORECASE)
    return changed if count else header + "\n" * (header[-1:] not in ("", "\n")) + line + "\n"


class CatalogDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._entries = list(po_entries(saved.lines(layout.name), layout))
        self._header = next((entry for entry in self._entries if entry.is_header and "msgstr" in entry.strings), None)
        self._fields = self._header.strings["msgstr"] if self._header else ""
        self._is_turned = read_direction(self._fields, layout)
        self._rule = header_field(self._fields, "Plural-Forms")
        self._rule = self._rule if is_stated(self._rule) else usual_rule(layout.languages[1] or "")
        self._plurals = Plurals.of(self._rule, layout.at(self._header.line if self._header else 1))
        self._places: list[tuple[Entry, str]] = []
        for entry in (entry for entry in self._entries if not entry.is_header):
            for keyword, gap in self._gaps_of(entry):
                self._places.append((entry, keyword))
                self.gaps.append(gap)

    def _gaps_of(self, entry: Entry) -> Iterator[tuple[str, Gap]]:
        context, singular = entry.strings.get("msgctxt", ""), entry.strings["msgid"]
        if "msgstr" in entry.strings:
            if singular and not entry.strings["msgstr"]:
                yield "msgstr", Gap(entry.line, singular, context)
            return
        plurals, plural = self._plurals, entry.strings["msgid_plural"]
        # A form that serves 21 as well as 1 must show the number.
        suits = not plurals.singular_recurs or (
            plurals.count > 1 and singular.count("%") + singular.count("{") == plural.count("%") + plural.count("{")
        )
        for form in (form for form in range(plurals.count) if not entry.form(form)):
            text = singular if form == plurals.singular and suits else plural
            yield f"msgstr[{form}]", Gap(entry.line, text, context, (plural, form))

    def _lines(self, keyword: str, text: str) -> str:
        parts = [part for part in re.split("(?<=\n)", text) if part]
        strings = (f'"{part.translate(_ESCAPES)}"' for part in (parts if len(parts) == 1 else ["", *parts]))
        return f"{keyword} {self.saved.line_end.join(strings)}"

    def _checked(self, entry: Entry, gap: Gap, draft: Draft) -> str:
        """As msgfmt wants it."""
        found, wanted = (arguments_of(text, entry.flags) for text in (draft.text, gap.text))
        if found != wanted and not (gap.plural and draft.is_exact_match):
            log.warning(
                f"{self.layout.at(entry.line)}: the translation's format would not fit, so the source stands in"
            )
            return gap.text
        source, text = entry.strings["msgid"], draft.text if draft.text.strip() else gap.text
        text = ("" if text.startswith("\n") else "\n") + text if source.startswith("\n") else text.lstrip("\n")
        return text + ("" if text.endswith("\n") else "\n") if source.endswith("\n") else text.rstrip("\n")

    def _edits(self, entry: Entry, texts: dict[str, str]) -> Iterator[Edit]:
        saved, last = self.saved, entry.lines[next(reversed(entry.lines))][-1]
        start, end = saved.span(entry.flags_line, entry.flags_line)[0], saved.span(last, last)[1]
        if not entry.flags:
            yield start, start, f"#, fuzzy{saved.line_end}"
        elif "fuzzy" not in entry.flags:
            place = saved.text.index("#,", start) + 2
            yield place, place, " fuzzy," if any(entry.flags) else " fuzzy"
        for keyword, text in texts.items():
            if keyword in entry.lines:
                yield *saved.span(entry.lines[keyword][0], entry.lines[keyword][-1]), self._lines(keyword, text)
            else:
                yield end, end, saved.line_end + self._lines(keyword, text)
        for keyword, lines in entry.lines.items():  # a template has two forms, and some languages one
            if keyword.endswith("]") and int(keyword[7:-1]) >= self._plurals.count and not entry.strings[keyword]:
                yield saved.span(lines[0] - 1, lines[0] - 1)[1], saved.span(lines[-1], lines[-1])[1], ""

    def _header_edits(self, charset: str | None) -> Iterator[Edit]:
        """What a template leaves open. With `charset`, the file is to be in that."""
        fields, language = self._fields, self.layout.languages[1]
        if language and not header_field(fields, "Language"):
            fields = _with_field(fields, "Language", "".join(language.split()).replace("-", "_"))
        if not is_stated(header_field(fields, "Plural-Forms")) and (
            "Plural-Forms" in fields or any(gap.plural for gap in self.gaps)
        ):
            fields = _with_field(fields, "Plural-Forms", self._rule)
            if not language:
                log.warning(f"{self.layout.name}: the plural rule is English's: give --tgt-lang")
        if charset:
            fields = _with_field(fields, "Content-Type", f"text/plain; charset={charset}")
        if fields != self._fields and self._header:
            lines = self._header.lines["msgstr"]
            yield *self.saved.span(lines[0], lines[-1]), self._lines("msgstr", fields)
        elif fields != self._fields:
            yield 0, 0, self.saved.line_end.join(['msgid ""', self._lines("msgstr", fields), "", ""])

    def _encoded(self, edits: list[Edit]) -> bytes:
        """gettext takes no byte order mark, and only the charset that the header names."""
        charset, stated = charset_of(self._fields), header_field(self._fields, "Content-Type").partition("charset=")[2]
        added = "".join(text for _, _, text in edits)
        is_true = charset == stated and (
            codecs.lookup(charset).name == codecs.lookup(self.saved.encoding).name or self.saved.text.isascii()
        )
        is_kept = is_true and added.encode(charset, "replace").decode(charset) == added
        edits = (
            [*self._header_edits(None if is_kept else "UTF-8"), *edits]
            if self.gaps or (stated and not is_true)
            else edits
        )
        return spliced(self.saved.text, edits).encode(charset if is_kept else "utf-8")

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        require(
            not self._is_turned,
            f"{self.layout.name}: the catalogue is in {self.layout.found[0]}, which the system translates from",
        )
        edits: list[Edit] = []
        for _, run in groupby(zip(self._places, self.gaps, drafts), lambda item: item[1].line):
            own = list(run)
            entry = own[0][0][0]
            edits += self._edits(entry, {keyword: self._checked(entry, gap, draft) for (_, keyword), gap, draft in own})
        return self._encoded(edits)

    def without(self, rows: Collection[int]) -> bytes:
        """An entry goes if all its pairs are among those."""
        edits, row, self.gaps = list[Edit](), 0, []
        for entry in (entry for entry in self._entries if not entry.is_header):
            own = range(row, row := row + 1 + ("msgid_plural" in entry.strings))
            if all(number in rows for number in own):
                start, end = self.saved.span(entry.first, entry.lines[next(reversed(entry.lines))][-1])
                while self.saved.text[end : end + 1] in ("\r", "\n"):
                    end += 1
                edits.append((start, end, ""))
        return self._encoded(edits)
