"""Pairs from gettext's catalogues."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath

from torch_smt.formats.languages import OtherLanguage, find_language, language_code
from torch_smt.formats.layout import Layout, Pairs
from torch_smt.formats.originals import Original, unbroken
from torch_smt.formats.plurals import Plurals
from torch_smt.formats.po_entries import Entry, header_field


def _language_by_place(name: str) -> str:
    """gettext's own convention: `de/LC_MESSAGES/app.po`, or `de.po`."""
    parts = PurePath(name).parts
    code = parts[-3] if len(parts) > 2 and parts[-2] == "LC_MESSAGES" else PurePath(name).stem
    return code if re.match("[a-z]{2}(?:$|[-_@])", code) and language_code(code) else ""


def read_direction(header: str, layout: Layout) -> bool:
    """Notes the catalogue's languages, and says whether it is to be read from msgstr to msgid."""
    asked, stated = layout.asked, header_field(header, "Language")
    source, language = header_field(header, "X-Source-Language"), stated or _language_by_place(layout.name)
    swapped = bool(asked[0] and language) and find_language(asked[0] or "", [language], asked[1]) is not None
    swapped = swapped and (not asked[1] or find_language(asked[1], [language], asked[0]) is None)
    for wanted, own in zip(asked[::-1] if swapped else asked, (source, language)):
        if wanted and own and find_language(wanted, [own]) is None:
            raise OtherLanguage(f"{layout.name}: the catalogue is in {own}, not {wanted}")
    codes = [re.sub("[_@]", "-", code) or None for code in (source, language)]
    layout.found = codes[::-1] if swapped else codes
    return swapped


def _messages(entry: Entry, plurals: Plurals) -> Iterator[tuple[str, str, list[str]]]:
    if "msgstr" in entry.strings:
        yield entry.strings["msgid"], entry.strings["msgstr"], []
        return
    forms = [entry.form(number) for number in range(plurals.count)]
    yield entry.strings["msgid"], forms[plurals.singular], []
    yield entry.strings["msgid_plural"], forms[plurals.plural], forms if all(forms) else []


def catalog_pairs(entries: Iterable[Entry], layout: Layout) -> Pairs:
    """A plural entry gives two pairs. An untranslated or fuzzy one has an empty side."""
    plurals, swapped = Plurals.of("", layout.name), None
    for entry in entries:
        if entry.is_header:
            header = entry.strings.get("msgstr", "")
            plurals, swapped = (
                Plurals.of(header_field(header, "Plural-Forms"), layout.at(entry.line)),
                read_direction(header, layout),
            )
            continue
        swapped = read_direction("", layout) if swapped is None else swapped
        for src, tgt, forms in _messages(entry, plurals):
            plain = unbroken(src), "" if "fuzzy" in entry.flags else unbroken(tgt)
            original = Original(
                entry.strings.get("msgctxt", ""), [(src, tgt)] if plain[1] and plain != (src, tgt) else (), forms
            )
            layout.original = (original.swapped() if swapped else original).packed()
            yield (plain[1], plain[0]) if swapped else plain
    if any(layout.found):
        layout.say(f"{layout.name}: reading {layout.found[0] or 'msgid'} to {layout.found[1] or 'msgid'}")
