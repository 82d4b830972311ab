"""Fills in a PO or POT file, or takes entries out of one."""

import codecs
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

from torch_smt.formats.catalogs import Header
from torch_smt.formats.documents.document import Document, Draft, Edit, Gap, PluralForm, Remainder, SavedText, spliced
from torch_smt.formats.documents.format_strings import arguments_of, with_java_apostrophes
from torch_smt.formats.languages import OtherLanguage
from torch_smt.formats.layout import Layout
from torch_smt.formats.pair import draft_digest
from torch_smt.formats.plurals import Plurals, count_placeholders, plurals_of, usual_rules
from torch_smt.formats.po_entries import LETTER_ESCAPES, Entry, charset_of, header_field, po_entries
from torch_smt.runtime.errors import require
from torch_smt.text.cells import one_line
from torch_smt.text.lines import charset_as_used

_ESCAPES = str.maketrans(
    {character: f"\\{letter}" for letter, character in LETTER_ESCAPES.items()} | {"\0": " ", "\4": " "}
)
_OUR_COMMENT = "# torch-smt: "
_DIGEST_FIELD = "X-Torch-SMT-Drafts"
"""This field of the header holds a checksum of the fuzzy entries, which shows whether a person has edited one."""
_MISFIT = "The translation did not fit the format string's arguments, so the source stands in."


def _with_field(header: str, name: str, value: str) -> str:
    line = f"{name}: {value}"
    changed, count = re.subn(rf"^{name}:.*", lambda _: line, header, count=1, flags=re.MULTILINE | re.IGNORECASE)
    if count:
        return changed
    if header and not header.endswith("\n"):
        header += "\n"
    return f"{header}{line}\n"


def _with_line_breaks_of(msgid: str, text: str) -> str:
    """msgfmt wants a translation to start and to end with a line break exactly where its msgid does."""
    if not msgid.startswith("\n"):
        text = text.lstrip("\n")
    elif not text.startswith("\n"):
        text = "\n" + text
    if not msgid.endswith("\n"):
        return text.rstrip("\n")
    return text if text.endswith("\n") else text + "\n"


def _translations(entry: Entry) -> list[str]:
    return [text for keyword, text in entry.strings.items() if keyword.startswith("msgstr") and text]


def _digest_of(translations: Iterable[str]) -> str:
    """Neither the order of the texts counts, nor the characters that are written as a space."""
    texts = (" ".join(text.replace("\0", " ").replace("\4", " ").split()) for text in translations)
    return draft_digest(" ".join(sorted(texts)))


class _Catalog:
    """A catalogue's entries and header, and the way back to its bytes."""

    def __init__(self, saved: SavedText, layout: Layout) -> None:
        self.saved = saved
        entries = list(po_entries(saved.lines(layout.name), layout))
        self.entries = [entry for entry in entries if not entry.is_header]
        self.header_entry = next((entry for entry in entries if entry.is_header and "msgstr" in entry.strings), None)
        self.header = Header(self.header_entry, layout)

    def string_lines(self, keyword: str, text: str) -> str:
        """Returns a keyword and its text, with a string for each line of the text."""
        parts = [part for part in re.split("(?<=\n)", text) if part]
        if len(parts) != 1:
            parts.insert(0, "")
        return f"{keyword} " + self.saved.line_end.join(f'"{part.translate(_ESCAPES)}"' for part in parts)

    def _header_edits(self, fields: str) -> list[Edit]:
        old, line_end = self.header.fields, self.saved.line_end
        if fields == old:
            return []
        if not self.header_entry:
            return [(0, 0, line_end.join(['msgid ""', self.string_lines("msgstr", fields), "", ""]))]
        lines = self.header_entry.lines["msgstr"]
        start, end = self.saved.span(lines[0], lines[-1])
        if not fields.startswith(old):
            return [(start, end, self.string_lines("msgstr", fields))]
        added = fields.removeprefix(old).splitlines(keepends=True)
        return [(end, end, "".join(f'{line_end}"{line.translate(_ESCAPES)}"' for line in added))]

    def encoded(self, edits: Sequence[Edit], fields: str) -> bytes:
        """Returns the file with those edits and that header.

        gettext takes no byte order mark, and only the charset that the header names. Where that is not the file's, or
        cannot hold the new text, the catalogue becomes UTF-8.
        """
        stated = header_field(fields, "Content-Type").partition("charset=")[2]
        charset = charset_of(fields)
        encoding = charset_as_used(charset)
        is_saved_so = codecs.lookup(encoding).name == codecs.lookup(self.saved.encoding).name
        is_true = charset == stated and (is_saved_so or self.saved.text.isascii())
        added = "".join(text for _, _, text in edits)
        if not is_true or added.encode(charset, "replace").decode(charset) != added:
            encoding = "utf-8"
            if added or (stated and not self.saved.text.isascii()):
                fields = _with_field(fields, "Content-Type", "text/plain; charset=UTF-8")
        return spliced(self.saved.text, [*self._header_edits(fields), *edits]).encode(encoding)

    def fuzzy_translations(self) -> list[str]:
        return [text for entry in self.entries if "fuzzy" in entry.flags for text in _translations(entry)]


class CatalogDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._catalog = _Catalog(saved, layout)
        header = self._catalog.header
        cause = f"the catalogue is in {header.language}, which the system translates from"
        if header.is_turned:
            raise OtherLanguage(f"{layout.name}: {cause}")
        self._plurals = header.plurals
        self._places: list[tuple[Entry, str]] = []  # each gap's entry and keyword
        for entry in self._catalog.entries:
            for keyword, gap in self._gaps_of(entry):
                self._places.append((entry, keyword))
                self.gaps.append(gap)

    def _unstated_plurals(self) -> Plurals:
        """Returns the rule that the finished entries follow, or else gettext's for the language."""
        header = self._catalog.header
        for entry in self._catalog.entries:
            if any(entry.forms):
                return header.plurals_for(entry)
        rules = usual_rules(header.language)
        remedy = f"add a Plural-Forms for {header.language} to its header" if header.language else "give --tgt-lang"
        require(bool(rules), f"{self.layout.name}: has plurals, and their rule is not known: {remedy}")
        return plurals_of(rules[0])

    def _gaps_of(self, entry: Entry) -> Iterator[tuple[str, Gap]]:
        context = entry.strings.get("msgctxt", "")
        singular = entry.strings["msgid"]
        if "msgstr" in entry.strings:
            if singular and not entry.strings["msgstr"]:
                yield "msgstr", Gap(entry.line, singular, context)
            return
        if all(entry.forms) and not self._catalog.header.plurals:
            return
        plurals = self._plurals = self._plurals or self._unstated_plurals()
        plural = entry.strings["msgid_plural"]
        # A form that serves 21 as well as 1 must show the number.
        shows_number = plurals.count > 1 and count_placeholders(singular) == count_placeholders(plural)
        singular_suits = shows_number or not plurals.singular_recurs
        for form in range(plurals.count):
            keyword = f"msgstr[{form}]"
            if not entry.strings.get(keyword):
                text = singular if form == plurals.singular and singular_suits else plural
                yield keyword, Gap(entry.line, text, context, PluralForm(singular, plural, plurals, form))

    def fitted(self, drafts: Sequence[Draft]) -> list[Draft]:
        """Returns drafts that msgfmt accepts."""
        fitted = []
        for (entry, _), gap, draft in zip(self._places, self.gaps, drafts):
            text = draft.text if draft.text.strip() else gap.text
            if "java-format" in entry.flags and not draft.is_exact_match:
                text = with_java_apostrophes(text, gap.text)
            # A translator's form for one number may rightly leave the number out.
            is_approved_form = gap.plural and draft.is_exact_match
            if not is_approved_form and arguments_of(text, entry.flags) != arguments_of(gap.text, entry.flags):
                text = gap.text
                draft = Draft(text, problems=(_MISFIT,))
            fitted.append(draft._replace(text=_with_line_breaks_of(entry.strings["msgid"], text)))
        return fitted

    def _comment_edits(self, entry: Entry, problems: Iterable[str]) -> Iterator[Edit]:
        """Puts our comments above the entry, in place of any from an earlier filling."""
        saved = self.saved
        top = saved.whole_lines(entry.first, entry.first)[0]
        for problem in dict.fromkeys(problems):
            yield top, top, _OUR_COMMENT + one_line(problem).replace("\4", " ") + saved.line_end
        for line in range(entry.first, entry.line):
            start, end = saved.whole_lines(line, line)
            if saved.text.startswith(_OUR_COMMENT, start):
                yield start, end, ""

    def _fuzzy_edits(self, entry: Entry) -> Iterator[Edit]:
        start = self.saved.whole_lines(entry.flags_line, entry.flags_line)[0]
        if not entry.flags:
            yield start, start, f"#, fuzzy{self.saved.line_end}"
        elif "fuzzy" not in entry.flags:
            place = self.saved.text.index("#,", start) + len("#,")
            yield place, place, " fuzzy," if any(entry.flags) else " fuzzy"

    def _string_edits(self, entry: Entry, drafts: dict[str, Draft]) -> Iterator[Edit]:
        saved = self.saved
        end = saved.span(entry.last, entry.last)[1]
        for keyword, draft in drafts.items():
            new = self._catalog.string_lines(keyword, draft.text)
            if lines := entry.lines.get(keyword):
                yield *saved.span(lines[0], lines[-1]), new
            else:
                yield end, end, saved.line_end + new
        # A template has two forms, and some languages have one.
        needed = self._plurals.count if self._plurals else 0
        for form in range(needed, len(entry.forms)):
            lines = entry.lines[f"msgstr[{form}]"]
            if not entry.forms[form]:
                yield saved.span(lines[0] - 1, lines[0] - 1)[1], saved.span(lines[-1], lines[-1])[1], ""

    def _header_fields(self, drafts: Sequence[Draft]) -> str:
        """Returns the header with what a template leaves open, and with the digest of what will be fuzzy."""
        header = self._catalog.header
        fields = header.fields
        if header.language and not header_field(fields, "Language"):
            fields = _with_field(fields, "Language", header.language.replace("-", "_"))
        if not header.plurals:
            rules = [self._plurals.rule] if self._plurals else []
            if "Plural-Forms" in fields and not any(entry.forms for entry in self._catalog.entries):
                rules += usual_rules(header.language)
            if rules:
                fields = _with_field(fields, "Plural-Forms", rules[0])
        newly_fuzzy = {entry.line: entry for entry, _ in self._places if "fuzzy" not in entry.flags}
        texts = [*self._catalog.fuzzy_translations(), *(draft.text for draft in drafts)]
        texts += [text for entry in newly_fuzzy.values() for text in _translations(entry)]
        return _with_field(fields, _DIGEST_FIELD, _digest_of(texts))

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        by_line: dict[int, dict[str, Draft]] = defaultdict(dict)
        for (entry, keyword), draft in zip(self._places, drafts):
            by_line[entry.line][keyword] = draft
        edits: list[Edit] = []
        for entry in self._catalog.entries:
            if own := by_line.get(entry.line):
                edits += self._comment_edits(entry, (problem for draft in own.values() for problem in draft.problems))
                edits += self._fuzzy_edits(entry)
                edits += self._string_edits(entry, own)
        return self._catalog.encoded(edits, self._header_fields(drafts) if edits else self._catalog.header.fields)


def has_edited_drafts(saved: SavedText, layout: Layout) -> bool:
    """Says whether a person has changed a fuzzy entry since we filled the catalogue in."""
    catalog = _Catalog(saved, layout)
    digest = header_field(catalog.header.fields, _DIGEST_FIELD)
    return bool(digest) and digest != _digest_of(catalog.fuzzy_translations())


def catalog_without(saved: SavedText, layout: Layout, rows: Collection[int]) -> Remainder:
    """Takes out each entry whose pairs are all among those. A plural entry has two."""
    catalog = _Catalog(saved, layout)
    edits = []
    dropped: list[int] = []
    own = range(0)
    for entry in catalog.entries:
        own = range(own.stop, own.stop + (2 if entry.forms else 1))
        if all(row in rows for row in own):
            start, end = saved.span(entry.first, entry.last)
            while saved.text[end : end + 1] in ("\r", "\n"):
                end += 1
            edits.append((start, end, ""))
            dropped += own
    return Remainder(catalog.encoded(edits, catalog.header.fields), dropped)
