"""Reads two translations as a corpus, verse by verse."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from machine.scripture import book_id_to_number

from torch_smt.formats.languages import OtherLanguage, is_variety
from torch_smt.formats.layout import Layout
from torch_smt.formats.pair import Languages, Pair, Standing
from torch_smt.formats.scripture.books import Book, Division
from torch_smt.formats.scripture.drafts import Drafts
from torch_smt.formats.scripture.passages import Passage
from torch_smt.formats.scripture.projects import Project, is_scripture
from torch_smt.formats.scripture.verses import Group, verse_groups, versifications
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, check_outputs
from torch_smt.runtime.progress import log

_LEAST_SHARE_IN_PLACE = 0.8
"""A translation mostly has headings and notes of its own. If so many stand where the src's do, it follows the src."""


@dataclass(frozen=True)
class _Side:
    book: Book
    drafts: Drafts

    @classmethod
    def read(cls, project: Project, path: Path, code: str, encoding: str | None) -> "_Side":
        text = project.read(path, encoding).text
        return cls(Book(text, str(path), code, project.stylesheet), Drafts(text))

    def verse_text(self, verses: Sequence[Division]) -> tuple[str, bool]:
        """Returns the verses' text, or nothing if one of them is empty, and whether any is a draft."""
        texts = [self.book.wording_of(verse) for verse in verses]
        is_draft = any(self.drafts.has_wording(verse.chapter, text) for verse, text in zip(verses, texts))
        return " ".join(texts) if all(texts) else "", is_draft

    def passage_text(self, passage: Passage) -> tuple[str, bool]:
        return passage.wording, self.drafts.has_wording(self.book.division_of(passage).chapter, passage.wording)

    def asides(self, divisions: Sequence[Division]) -> list[Passage]:
        """Returns the headings, notes and captions that the divisions hold, or that lead up to them."""
        spans = (((one.lead or [one])[0].start, one.end) for one in divisions)
        return [passage for span in spans for passage in self.book.passages_in(*span) if passage.marker != "v"]


def _pair(layout: Layout, line: int, id: str, src: tuple[str, bool], tgt: tuple[str, bool]) -> Pair:
    (src_text, src_is_draft), (tgt_text, tgt_is_draft) = src, tgt
    standing = Standing.DRAFT if src_is_draft or tgt_is_draft else Standing.UNMARKED
    pair = layout.pair(line, src_text, tgt_text, standing, src_is_draft=not tgt_is_draft)
    pair.id = id
    return pair


def _label(verses: Sequence[Division]) -> str:
    first, last = verses[0], verses[-1]
    if first.number == last.number or first.chapter != last.chapter:
        return first.label
    return f"{first.chapter}:{first.number.split('-')[0]}-{last.number.split('-')[-1]}"


def _verse_pair(src: _Side, tgt: _Side, group: Group, layout: Layout) -> Pair:
    """A pair has the reference and the line of the tgt, if that has the verse."""
    book, verses = (tgt.book, group.tgt) if group.tgt else (src.book, group.src)
    if group.has_repeat:
        repeating = tgt.book if len(group.tgt) > len({verse.label for verse in group.tgt}) else src.book
        log.warning(f"{repeating.name}: has the verse {verses[0].label} twice, so it is left out")
    # Where one side covers only some of the other's verses, the texts are no translations of each other.
    tgt_text = tgt.verse_text(group.tgt) if group.is_whole or not group.src else ("", False)
    id = f"{book.code} {_label(verses)}"
    pair = _pair(layout, book.line_of(verses[0].start), id, src.verse_text(group.src), tgt_text)
    pair.file = book.name
    return pair


def _same_asides(src: Sequence[Passage], tgt: Sequence[Passage]) -> list[tuple[Passage, Passage]]:
    """Pairs those of each marker in their order, if both sides have as many."""
    pairs: list[tuple[Passage, Passage]] = []
    for marker, count in Counter(passage.marker for passage in tgt).items():
        partners = [passage for passage in src if passage.marker == marker]
        if len(partners) == count:
            pairs += zip(partners, (passage for passage in tgt if passage.marker == marker))
    return pairs


def _aside_pairs(src: _Side, tgt: _Side, groups: Sequence[Group], layout: Layout) -> Iterator[Pair]:
    """Yields the titles, headings and notes, if the tgt has them where the src has."""
    translated = [group for group in groups if group.is_whole and tgt.verse_text(group.tgt)[0]]
    sides = [(src.asides(group.src), tgt.asides(group.tgt)) for group in translated]
    found = [pair for src_asides, tgt_asides in sides for pair in _same_asides(src_asides, tgt_asides)]
    count = sum(len(src_asides) + len(tgt_asides) for src_asides, tgt_asides in sides)
    if not found or 2 * len(found) < _LEAST_SHARE_IN_PLACE * count:
        return
    titles = _same_asides(src.asides(src.book.divisions[:1]), tgt.asides(tgt.book.divisions[:1]))
    for original, translation in dict.fromkeys(titles + found):
        line = tgt.book.line_of(translation.start)
        texts = src.passage_text(original), tgt.passage_text(translation)
        yield _pair(layout, line, tgt.book.id_of(translation), *texts)


def _book_pairs(src: _Side, tgt: _Side, declared: tuple[Any, Any], languages: Languages) -> Iterator[Pair]:
    layout = Layout(tgt.book.name, languages)
    groups = verse_groups(src.book, tgt.book, versifications(src.book, tgt.book, declared))
    for group in groups:
        yield _verse_pair(src, tgt, group, layout)
    yield from _aside_pairs(src, tgt, groups, layout)


def _languages(asked: Languages, found: Languages, name: str) -> Languages:
    """The user's languages win, since a project's are often left unset. They may not be its own the other way round."""
    are_crossed = any(
        wanted and other and is_variety(wanted, other) and not (own and is_variety(wanted, own))
        for wanted, own, other in zip(asked, found, found[::-1])
    )
    if are_crossed:
        raise OtherLanguage(f"{name}: are in {found[0] or '?'} and {found[1] or '?'}: swap the src and the tgt")
    return asked[0] or found[0], asked[1] or found[1]


def scripture_pairs(src: FilePath, tgt: FilePath, asked: Languages, encoding: str | None) -> list[Pair]:
    """Returns a pair for each verse of the books that both have. Each is a book, a folder of books or a project."""
    for path, other in ((src, tgt), (tgt, src)):
        require(Path(path).exists() or path == "-", f"{path}: cannot read: No such file or directory")
        require(is_scripture(path), f"{path}: is not USFM, so it has no verses to pair with those of {other}")
    src_project = Project.of(src)
    tgt_project = Project.of(tgt).apart_from(src_project)
    src_books, tgt_books = src_project.books(src), tgt_project.books(tgt)
    check_outputs([], [*src_books.values(), *tgt_books.values(), *src_project.own_files, *tgt_project.own_files])
    name = f"{src} and {tgt}"
    languages = _languages(Layout(name, asked).asked, (src_project.language, tgt_project.language), name)

    codes = sorted(src_books.keys() & tgt_books.keys(), key=lambda code: (book_id_to_number(code), code))
    if not codes:
        listed = [", ".join(books) or "none" for books in (src_books, tgt_books)]
        raise SmtError(f"{name}: have no book in common: the first has {listed[0]}, and the second {listed[1]}")
    pairs: list[Pair] = []
    for code in codes:
        src_side = _Side.read(src_project, src_books[code], code, encoding)
        tgt_side = _Side.read(tgt_project, tgt_books[code], code, encoding)
        pairs += _book_pairs(src_side, tgt_side, (src_project.versification, tgt_project.versification), languages)

    require(bool(pairs), f"{name}: the books have no verses")
    counts = Counter(pair.standing for pair in pairs)
    summary = f"{name}: {counts[Standing.UNMARKED]:,} pairs in {', '.join(codes)}"
    if counts[Standing.DRAFT]:
        summary += f"; {counts[Standing.DRAFT]:,} more are uncorrected drafts"
    if counts[Standing.MISSING]:
        summary += f"; {counts[Standing.MISSING]:,} verse(s) lack a side"
    log.info(summary)
    return pairs
