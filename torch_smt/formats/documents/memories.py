"""Fills in a TMX or XLIFF file, or takes pairs out of one of those or of a term base."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from torch_smt.formats import xliff
from torch_smt.formats.documents.document import Document, Draft, Gap, Remainder, SavedText, spliced
from torch_smt.formats.documents.markup import ByteEdit, Markup, element
from torch_smt.formats.inline_codes import (
    Part,
    coded_text,
    fixed_codes,
    holds_codes,
    is_blank,
    name_codes,
    native_text,
    parts_of,
    parts_of_draft,
    plain_text,
)
from torch_smt.formats.languages import OtherLanguage, is_variety
from torch_smt.formats.layout import Layout
from torch_smt.formats.memories import DIGEST_PROPERTY, DRAFT_AUTHOR, directed
from torch_smt.formats.pair import Languages, Standing, draft_digest
from torch_smt.formats.xliff import Segment
from torch_smt.formats.xml_units import Node, xml_units
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.text.cells import fit_for_xml

_TOOL = "torch-smt"
_NAMESPACE = "urn:torch-smt:xliff"
_CODES_MISPLACED = "The inline codes may not stand round the right words."
_NOTE_PREFIX = f"{_TOOL}: "
"""A note in TMX has no author, so ours start with this."""


class _Content(NamedTuple):
    """A draft as it goes into the file."""

    draft: Draft
    xml: bytes
    digest: str


class _XmlDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._markup = Markup(saved)
        self._sources: list[list[Part]] = []  # one for each gap

    def _add_gap(self, line: int, source: list[Part], context: str) -> None:
        names = name_codes(source)
        fixed = tuple(names[code] for code in fixed_codes(source))
        self._sources.append(source)
        self.gaps.append(Gap(line, coded_text(source, names), context, fixed_codes=fixed))

    def fitted(self, drafts: Sequence[Draft]) -> list[Draft]:
        """Flags each draft whose codes will have to be added, dropped or moved."""
        fitted = []
        for draft, source in zip(drafts, self._sources):
            if not holds_codes(draft.text, source):
                draft = Draft(draft.text, problems=(*draft.problems, _CODES_MISPLACED))
            fitted.append(draft)
        return fitted

    def _contents(self, drafts: Sequence[Draft]) -> Iterator[_Content]:
        for draft, source in zip(drafts, self._sources):
            parts = parts_of_draft(draft.text, source)
            yield _Content(draft, self._markup.content(parts), draft_digest(plain_text(parts)))


class TmxDocument(_XmlDocument):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._places: list[tuple[Node, Node | None]] = []  # each gap's src `tuv`, and its empty tgt `tuv` if it has one
        for parallel, src, tgt in directed(xml_units(saved.blocks(), layout), layout):
            if src.holder and src.node and not is_blank(src.node) and is_blank(tgt.node):
                self._places.append((src.holder, tgt.holder))
                self._add_gap(src.node.line, parts_of(src.node), parallel.context)

    def _marks(self, like: Node, content: _Content) -> bytes:
        """Returns the elements that stand before a draft's `seg`: its digest, and a note for each problem."""
        marks = [element(like, "prop", {"type": DIGEST_PROPERTY}, content.digest.encode())]
        for problem in content.draft.problems:
            marks.append(element(like, "note", {}, self._markup.text(_NOTE_PREFIX + fit_for_xml(problem))))
        return b"".join(marks)

    def _edits(self, src: Node, tgt: Node | None, content: _Content) -> Iterator[ByteEdit]:
        markup = self._markup
        marks = self._marks(src, content)
        new_segment = element(src, "seg", {}, content.xml)
        if not tgt:
            assert src.parent
            language = {"xml:lang" if "xml:lang" in src.attributes else "lang": str(self.layout.found[1])}
            attributes = {**language, "creationtool": _TOOL, "creationid": DRAFT_AUTHOR}
            yield markup.after(src.parent.elements("tuv")[-1], element(src, "tuv", attributes, marks + new_segment))
            return
        yield from markup.with_attributes(tgt, {"changeid": DRAFT_AUTHOR})
        segment = tgt.first("seg")
        if not segment:
            kept = markup.data[slice(*markup.inside(tgt))]
            yield markup.with_content(tgt, kept + marks + new_segment)
            return
        for old in tgt.elements("prop", "note"):
            if old.attributes.get("type") == DIGEST_PROPERTY or old.text.startswith(_NOTE_PREFIX):
                yield markup.without(old)
        yield markup.before(segment, marks)
        yield markup.with_content(segment, content.xml)

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        edits: list[ByteEdit] = []
        for (src, tgt), content in zip(self._places, self._contents(drafts)):
            edits += self._edits(src, tgt, content)
        return self._markup.encoded(edits, self.layout.name)


def _is_gap(segment: Segment) -> bool:
    """A target that someone has written is never replaced, whatever its state."""
    if segment.is_locked or segment.is_finished or is_blank(segment.source):
        return False
    if is_blank(segment.target):
        return True
    is_copy = native_text(parts_of(segment.source)).split() == native_text(parts_of(segment.target)).split()
    return is_copy and segment.needs_translation


def _direction(languages: Languages) -> str:
    return f"{languages[0] or '?'} to {languages[1] or '?'}"


class XliffDocument(_XmlDocument):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._segments: list[Segment] = []  # one for each gap
        self._older_drafts: dict[Node, list[Segment]] = defaultdict(list)  # by unit
        directions = []
        others = []
        for unit in xml_units(saved.blocks(), layout):
            segments = xliff.segments_of(unit)
            if not segments:
                continue
            stated = segments[0].languages
            if any(wanted and own and not is_variety(wanted, own) for wanted, own in zip(layout.asked, stated)):
                others.append(stated)
                continue
            directions.append(stated)
            for segment in segments:
                if _is_gap(segment):
                    self._segments.append(segment)
                    self._add_gap(segment.source.line, segment.source_parts(), xliff.context_of(unit))
                elif len(segments) > 1 and segment.standing is Standing.DRAFT and not is_blank(segment.target):
                    self._older_drafts[unit].append(segment)
        self._check_directions(directions, others)

    def _check_directions(self, directions: Sequence[Languages], others: Sequence[Languages]) -> None:
        """Takes the languages of the units that are to be filled in, and of those that are not."""
        layout = self.layout
        if others:
            message = f"{layout.name}: {len(others):,} unit(s) are from {_direction(others[0])}"
            if not directions:
                raise OtherLanguage(f"{message}, not {_direction(layout.asked)}")
            log.warning(f"{message}, and are left as they are")
        targets = list(dict.fromkeys(tgt for _, tgt in directions if tgt))
        are_alike = all(is_variety(target, targets[0]) for target in targets)
        require(are_alike, f"{layout.name}: has targets in {', '.join(targets)}: choose with --tgt-lang")
        if directions:
            layout.found = directions[0]

    def _new_target(self, holder: Node, contents: dict[Segment, _Content]) -> bytes:
        """Returns a target's whole content. It has the segments of a `seg-source`, and what stands between them."""
        segmented = holder.first("seg-source")
        marks = xliff.marked_segments(segmented).values()
        if not segmented or not marks:
            return next(iter(contents.values())).xml
        drafts = {segment.source: content.xml for segment, content in contents.items()}
        start, end = self._markup.inside(segmented)
        edits = [self._markup.with_content(mark, drafts.get(mark, b"")) for mark in marks]
        return spliced(self._markup.data[start:end], [(first - start, last - start, new) for first, last, new in edits])

    def _target_edits(self, holder: Node, contents: dict[Segment, _Content]) -> Iterator[ByteEdit]:
        markup = self._markup
        source = holder.elements("source", "seg-source")[-1]
        attributes = markup.namespaces(source)
        if holder.tag == "segment":
            yield from markup.with_attributes(holder, {"state": "translated", "subState": xliff.DRAFT_SUBSTATE})
        else:
            is_exact = all(content.draft.is_exact_match for content in contents.values())
            attributes["state"] = xliff.DRAFT_STATE
            attributes["state-qualifier"] = "leveraged-tm" if is_exact else xliff.DRAFT_QUALIFIER

        target = holder.first("target")
        if not target:
            if "xml:space" in source.attributes:
                attributes["xml:space"] = source.attributes["xml:space"]
            yield markup.after(source, element(holder, "target", attributes, self._new_target(holder, contents)))
            return
        yield from markup.with_attributes(target, attributes)
        if not xliff.marked_segments(target):
            yield markup.with_content(target, self._new_target(holder, contents))
            return
        for segment, content in contents.items():
            if segment.target:
                yield markup.with_content(segment.target, content.xml)
            else:
                number = {"mtype": "seg", "mid": segment.source.attributes.get("mid", "")}
                yield target.closing, target.closing, element(holder, "mrk", number, content.xml)

    def _mark_edits(self, unit: Node, contents: dict[Segment, _Content]) -> Iterator[ByteEdit]:
        """Notes the drafts' digests on the unit, and calls them drafts in the words of the tool that made the file."""
        digests = [content.digest for content in contents.values()]
        digests += [draft_digest(plain_text(parts_of(segment.target))) for segment in self._older_drafts[unit]]
        name = xliff.DIGESTS_ATTRIBUTES[unit.tag]
        marks = {}
        if unit.attributes.get(name, xliff.DIGESTS_LABEL).startswith(xliff.DIGESTS_LABEL):  # else another tool uses it
            marks[name] = " ".join([xliff.DIGESTS_LABEL, *digests])
        if unit.tag == "unit":
            marks["xmlns:smt"] = _NAMESPACE
        if "mq:status" in unit.attributes:
            marks["mq:status"] = "PreTranslated"
        if "m:confirmed" in unit.attributes:
            marks |= {"m:confirmed": "0", "m:trans-origin": "mt"}
        yield from self._markup.with_attributes(unit, marks)
        for segment in contents:
            if segment.trados:
                yield from self._markup.with_attributes(segment.trados, {"conf": "Draft", "origin": "mt"})

    def _note_edits(self, unit: Node, problems: Iterable[str]) -> Iterator[ByteEdit]:
        """Adds a note for each problem. Our earlier notes go, unless they may be about a draft that stays."""
        markup = self._markup
        is_version_2 = unit.tag == "unit"
        author = "category" if is_version_2 else "from"
        listed = unit.first("notes") if is_version_2 else unit
        old = listed.elements("note") if listed else []
        ours = [note for note in old if note.attributes.get(author) == _TOOL]
        gone = [] if self._older_drafts[unit] else ours
        kept = [note.text for note in ours if note not in gone]
        texts = [text for text in dict.fromkeys(map(fit_for_xml, problems)) if text not in kept]
        new = b"".join(element(unit, "note", {author: _TOOL}, markup.text(text)) for text in texts)

        if is_version_2 and listed and len(gone) == len(old):  # `notes` may not be empty
            yield markup.with_content(listed, new) if new else markup.without(listed)
            return
        yield from map(markup.without, gone)
        if new and listed:
            yield markup.after([child for child in listed.children if isinstance(child, Node)][-1], new)
        elif new:
            first = unit.elements("originaldata", "segment", "ignorable")[0]
            yield markup.before(first, element(unit, "notes", {}, new))

    def _language_edits(self) -> Iterator[ByteEdit]:
        """Names the tgt language where the file does not. XLIFF 2 must name it once there is a target."""
        language = self.layout.languages[1]
        unnamed: dict[Node, str] = {}  # each element, and the attribute that it lacks
        for segment in self._segments:
            if not segment.holder.inherited("target-language", "trglang"):
                tag, name = ("xliff", "trgLang") if segment.unit.tag == "unit" else ("file", "target-language")
                require(bool(language) or tag == "file", f"{self.layout.name}: has no trgLang: give --tgt-lang")
                unnamed |= {node: name for node in segment.holder.lineage() if node.tag == tag}
        if language:
            for node, name in unnamed.items():
                yield from self._markup.with_attributes(node, {name: language})

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        by_holder: dict[Node, dict[Segment, _Content]] = defaultdict(dict)
        by_unit: dict[Node, dict[Segment, _Content]] = defaultdict(dict)
        for segment, content in zip(self._segments, self._contents(drafts)):
            by_holder[segment.holder][segment] = content
            by_unit[segment.unit][segment] = content
        edits = list(self._language_edits())
        for holder, contents in by_holder.items():
            edits += self._target_edits(holder, contents)
        for unit, contents in by_unit.items():
            edits += self._mark_edits(unit, contents)
            edits += self._note_edits(unit, (problem for one in contents.values() for problem in one.draft.problems))
        return self._markup.encoded(edits, self.layout.name)


def memory_without(saved: SavedText, layout: Layout, rows: Collection[int]) -> Remainder:
    """Takes out each unit whose pairs are all among those. A unit that has further languages loses only its tgt."""
    markup = Markup(saved)
    edits = []
    dropped: list[int] = []
    numbered = enumerate(directed(xml_units(saved.blocks(), layout), layout))
    for unit, run in groupby(numbered, lambda item: item[1][0].unit):
        own = dict(run)
        if all(row in rows for row in own):
            parallel, _, tgt = next(iter(own.values()))
            edits.append(markup.without(tgt.holder if tgt.holder and len(parallel.variants) > 2 else unit))
            dropped += own
    return Remainder(markup.encoded(edits, layout.name), dropped)
