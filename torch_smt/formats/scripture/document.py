"""Translates a book into a book, or fills the gaps of one that is partly translated."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from functools import partial

from anyascii import anyascii

from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText, spliced
from torch_smt.formats.layout import Layout
from torch_smt.formats.pair import unbroken
from torch_smt.formats.scripture.books import Block, Book, Division
from torch_smt.formats.scripture.drafts import Drafts, Entry, entry_of, remark_edits, without_remarks
from torch_smt.formats.scripture.merging import NEW_LINE, Change, Copy, Merger
from torch_smt.formats.scripture.passages import Passage, without_tags
from torch_smt.formats.scripture.projects import Project
from torch_smt.formats.scripture.verses import places_of, renumbered, versifications
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log

_LINE_END = re.compile(r"\r\n|\r|\n")


def _is_encodable(text: str, encoding: str) -> bool:
    return text.encode(encoding, "ignore").decode(encoding) == text


class BookDocument(Document):
    """Its gaps are the src book's passages that the output lacks.

    Args:
        saved: the src book's text.
        projects: that of the src book, and that of the output.
        output: the file that the translation goes into, which may hold some of it already.
    """

    def __init__(
        self,
        saved: SavedText,
        layout: Layout,
        code: str,
        projects: tuple[Project, Project],
        output: FilePath,
        encoding: str | None,
    ) -> None:
        super().__init__(saved, layout)
        self.src = Book(saved.text, layout.name, code, projects[0].stylesheet)
        self._project = projects[1]
        self._read_output = partial(self._project.book_so_far, output, code, encoding)
        self._so_far = self._read_output()
        self.is_new = self._so_far is None

        # 1. A new book starts as the src's \id line.
        self._old = self._so_far or self._new_book()
        self._drafts = Drafts(self._old.text)
        name = str(output)
        try:
            self.tgt = Book(without_remarks(self._old.text), name, code, self._project.stylesheet)
        except SmtError:
            Book(self._old.text, name, code, self._project.stylesheet)  # this names the line as the file has it
            raise
        example = saved if self.is_new and not self._project.settings else self._old
        self._types_angles = self._project.types_angle_quotes or "<<" in example.text

        # 2. Unless its verses need other numbers, it then is simply the src with other words.
        numberings = versifications(self.src, self.tgt, (projects[0].versification, self._project.versification))
        places = (place for verse in self.src.verses for place in places_of(code, verse))
        labels: dict[Division, str] = {}
        if not self.is_new or any(renumbered(place, *numberings) != place for place in places):
            merger = Merger(self.src, self.tgt, self._drafts, numberings)
            self._changes = sorted(merger.changes, key=lambda change: change[:2])
            labels = merger.labels
            self._warn_of_what_stays(merger.left_empty)
        else:
            self._changes = [Change(0, len(self.tgt.text), [Copy(0, len(saved.text))])]

        copies = (part for change in self._changes for part in change.parts if isinstance(part, Copy))
        self._passages = [passage for copy in copies for passage in self.src.passages_in(*copy)]
        for passage in self._passages:
            id = self.src.id_of(passage, labels.get(self.src.division_of(passage)))
            self.gaps.append(Gap(self.src.line_of(passage.start), passage.line, id=id))

    def _warn_of_what_stays(self, left_empty: Sequence[Division]) -> None:
        name = self.tgt.name
        if left_empty:
            listed = ", ".join(verse.label for verse in left_empty)
            log.warning(f"{name}: left empty, since the src joins them to text that is translated: {listed}")
        # In a close language a verse may rightly be the same, so a copy is no gap.
        src_verses = set(map(self.src.wording_of, self.src.verses))
        if copies := sum(text in src_verses for text in self.peoples_verses()):
            log.warning(f"{name}: {copies:,} verse(s) are the same as in the src, and stay: empty them for a draft")

    def _new_book(self) -> SavedText:
        text = self.saved.text[: self.src.id_line.end] + self.saved.line_end
        if self._project.encoding:
            return SavedText(text, self._project.encoding)
        return SavedText(text, "utf-8", self.saved.has_byte_order_mark)

    def peoples_verses(self) -> list[str]:
        """Returns the text of the verses that the output has, other than drafts."""
        verses = ((verse.chapter, self.tgt.wording_of(verse)) for verse in self.tgt.verses)
        return [text for chapter, text in verses if text and not self._drafts.has_wording(chapter, text)]

    def wording(self, text: str) -> str:
        return without_tags(text)

    def _fitted(self, passage: Passage, draft: Draft) -> Draft:
        text = unbroken(draft.text)
        problems = []
        if "\\" in text:
            text = text.replace("\\", "/")
            problems.append("A backslash would be a marker, and was written as a slash.")
        if not _is_encodable(text, self._old.encoding):
            text = "".join(one if _is_encodable(one, self._old.encoding) else anyascii(one) for one in text)
            problems.append(f"The book's encoding, {self._old.encoding}, lacks some of the letters.")
        if not passage.has_same_tags(text):
            text = passage.with_tags_last(text)
            problems.append("The markers could not be placed, and stand at the end.")
        return Draft(text, draft.is_exact_match and not problems, (*draft.problems, *problems))

    def fitted(self, drafts: Sequence[Draft]) -> Sequence[Draft]:
        return list(map(self._fitted, self._passages, drafts))

    def _translated(self, start: int, end: int, translations: dict[Passage, str]) -> str:
        """Returns that span of the src book, with each passage's translation in its place."""
        markup = partial(self._translated, translations=translations)
        parts = []
        done = start
        for passage in self.src.passages_in(start, end):
            if done <= passage.start and passage.end <= end:  # else it lies inside another, or round the span
                parts.append(self.src.text[done : passage.start])
                parts.append(passage.written(translations[passage], markup, self._types_angles))
                done = passage.end
        return "".join(parts) + self.src.text[done:end]

    def _changed(self, translations: dict[Passage, str]) -> tuple[str, list[int]]:
        """Returns the output's text without remarks, and where in it each change starts and ends."""
        line_end = self._old.line_end
        text = ""
        edges = []
        done = 0
        for start, end, parts in self._changes:
            text += self.tgt.text[done:start]
            edges.append(len(text))
            for part in parts:
                if isinstance(part, Copy):
                    text += _LINE_END.sub(line_end, without_remarks(self._translated(*part, translations)))
                elif part != NEW_LINE:
                    text += part
                elif not text.endswith(("\r", "\n")):
                    text += line_end
            edges.append(len(text))
            done = end
        return text + self.tgt.text[done:], edges

    def _entries(self, book: Book, edges: Sequence[int]) -> list[Entry]:
        """Returns an entry for each new draft, and the old entries that still hold."""
        new = []
        others: list[tuple[Division, Block]] = []
        for division in book.divisions:
            for block in (*division.lead, division):
                if not book.passages_in(block.body, block.end):
                    continue
                is_in_a_change = bisect_right(edges, block.end - 1) % 2 == 1
                if is_in_a_change:
                    new.append(entry_of(book, division, block))
                else:
                    others.append((division, block))
        return new + self._drafts.still_true(book, others)

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        name = self.tgt.name
        is_as_read = self._read_output() == self._so_far
        require(is_as_read, f"{name}: was changed while it was being translated, so it is not replaced: try again")

        # The result is parsed, so that the remarks say just what a reader will find.
        text, edges = self._changed({passage: draft.text for passage, draft in zip(self._passages, drafts)})
        book = Book(text, name, self.src.code, self._project.stylesheet)
        text = spliced(text, remark_edits(book, self._entries(book, edges), self._old.line_end))
        if not _is_encodable(text, self._old.encoding):
            letter = next(one for one in text if not _is_encodable(one, self._old.encoding))
            raise SmtError(f"{name}: its encoding, {self._old.encoding}, lacks the {letter!r} in the src's markers")
        return self._old.encoded(text, name)
