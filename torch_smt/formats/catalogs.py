"""Reads pairs from gettext's catalogues."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath

from torch_smt.formats.languages import OtherLanguage, find_language, is_variety
from torch_smt.formats.layout import Layout
from torch_smt.formats.pair import Pair, Standing, unbroken
from torch_smt.formats.plurals import Plurals, implied_rules, is_stated, plurals_of
from torch_smt.formats.po_entries import Entry, header_field
from torch_smt.runtime.errors import require
from torch_smt.text.language_tags import declared_tag, is_common, is_registered, language_tag


def _language_by_place(name: str) -> str | None:
    """Follows gettext's own convention: `de/LC_MESSAGES/app.po`, or `de.po`."""
    path = PurePath(name)
    if path.parent.name == "LC_MESSAGES":
        tag = language_tag(path.parent.parent.name)
        return tag if tag and is_registered(tag) else None
    tag = language_tag(path.stem) if re.match("[a-z]{2}(?:$|[-_@])", path.stem) else None
    return tag if tag and is_common(tag) else None


class Header:
    """What a catalogue's header says. Making one notes the languages in the layout.

    Attributes:
        language: that of the translations, as the catalogue or else the user says.
        is_turned: whether the catalogue is to be read from msgstr to msgid.
        plurals: the stated rule, or None.
    """

    def __init__(self, entry: Entry | None, layout: Layout) -> None:
        self._layout = layout
        self.fields = entry.strings.get("msgstr", "") if entry else ""
        rule = header_field(self.fields, "Plural-Forms")
        self.plurals = plurals_of(rule, layout.at(entry.line)) if entry and is_stated(rule) else None

        source = declared_tag(header_field(self.fields, "X-Source-Language"))
        language = declared_tag(header_field(self.fields, "Language")) or _language_by_place(layout.name)
        wanted_src, wanted_tgt = layout.asked
        offered = [language] if language else []
        is_src = bool(wanted_src) and find_language(str(wanted_src), offered, wanted_tgt) is not None
        is_tgt = bool(wanted_tgt) and find_language(str(wanted_tgt), offered, wanted_src) is not None
        self.is_turned = is_src and not is_tgt
        layout.found = (language, source) if self.is_turned else (source, language)
        for wanted, own in zip(layout.asked, layout.found):
            if wanted and own and not is_variety(wanted, own):
                raise OtherLanguage(f"{layout.name}: the catalogue is in {own}, not {wanted}")
        self.language = language or wanted_tgt

    def plurals_for(self, entry: Entry) -> Plurals:
        """Returns the stated rule, or else the one that the language and the entry's number of forms imply."""
        if self.plurals:
            return self.plurals
        rules = implied_rules(self.language, len(entry.forms))
        cause = f"the entry has {len(entry.forms)} plural forms, and the header no Plural-Forms: add it"
        require(bool(rules), f"{self._layout.at(entry.line)}: {cause}")
        return plurals_of(rules[0])


def _pair(entry: Entry, src: str, tgt: str, header: Header, layout: Layout) -> Pair:
    if header.is_turned:
        src, tgt = tgt, src
    standing = Standing.DRAFT if "fuzzy" in entry.flags else Standing.APPROVED
    pair = layout.pair(entry.line, unbroken(src), unbroken(tgt), standing, src_is_draft=header.is_turned)
    pair.context = entry.strings.get("msgctxt", "")
    if pair.standing is Standing.APPROVED and (pair.src, pair.tgt) != (src, tgt):
        pair.spellings = [(src, tgt)]
    return pair


def _plural_pairs(entry: Entry, header: Header, layout: Layout) -> tuple[Pair, Pair]:
    plurals = header.plurals_for(entry)
    forms = [*entry.forms, *[""] * plurals.count][: plurals.count]
    singular = _pair(entry, entry.strings["msgid"], forms[plurals.singular], header, layout)
    plural = _pair(entry, entry.strings["msgid_plural"], forms[plurals.plural], header, layout)
    if plural.standing is Standing.APPROVED and not header.is_turned:
        plural.forms = forms
        plural.plural_rule = plurals.rule
    return singular, plural


def catalog_pairs(entries: Iterable[Entry], layout: Layout) -> Iterator[Pair]:
    """Yields a pair for each entry, and two for one that has a plural. A fuzzy entry is a draft."""
    header = None
    for entry in entries:
        if entry.is_header:
            header = Header(entry, layout)
            continue
        header = header or Header(None, layout)
        if "msgstr" in entry.strings:
            yield _pair(entry, entry.strings["msgid"], entry.strings["msgstr"], header, layout)
        else:
            yield from _plural_pairs(entry, header, layout)
    if any(layout.found):
        layout.say(f"{layout.name}: reading {layout.found[0] or 'msgid'} to {layout.found[1] or 'msgid'}")
