"""A TMX or XLIFF file."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

from torch_smt.formats.documents.document import Document, Draft, Gap, SavedText, spliced
from torch_smt.formats.documents.markup import Edit, Markup, element
from torch_smt.formats.inline_codes import Code, coded_text, name_codes, native_text, parts_of
from torch_smt.formats.languages import OtherLanguage, find_language
from torch_smt.formats.layout import Layout
from torch_smt.formats.memories import DRAFT_AUTHOR, directed
from torch_smt.formats.xliff import DRAFT_QUALIFIER, DRAFT_SUBSTATE, Segment, languages_of, marked_segments, segments_of
from torch_smt.formats.xml_units import Node, xml_units
from torch_smt.runtime.errors import require


def _is_blank(node: Node | None) -> bool:
    return not node or all(isinstance(part, str) and not part.strip() for part in parts_of(node))


class XmlDocument(Document):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._markup, self._names = Markup(saved.text), list[dict[Code, str]]()
        self._units = list(xml_units(saved.blocks(), layout))

    def _add_gap(self, source: Node) -> None:
        parts = list(parts_of(source))
        self._names.append(name_codes(parts))
        self.gaps.append(Gap(source.line, coded_text(parts, self._names[-1])))

    def _contents(self, drafts: Sequence[Draft]) -> list[bytes]:
        return [self._markup.with_codes(draft.text, names) for draft, names in zip(drafts, self._names)]

    def _encoded(self, edits: Sequence[Edit]) -> bytes:
        return self.saved.encoded(spliced(self._markup.data, edits).decode(), self.layout.name, "xmlcharrefreplace")

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        return self._encoded([])

    def without(self, rows: Collection[int]) -> bytes:
        """A unit goes if all its pairs are among those."""
        numbered, markup = enumerate(unit for unit, _, _ in directed(self._units, self.layout)), self._markup
        gone = [unit for unit, own in groupby(numbered, lambda item: item[1]) if all(row in rows for row, _ in own)]
        return self._encoded([(unit.start - len(markup.indent(unit)), markup.end(unit), b"") for unit in gone])


class TmxDocument(XmlDocument):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._places: list[tuple[Node, Node | None]] = []  # each gap's src `seg`, and its empty tgt `tuv` if it has one
        for unit, src, tgt in directed(self._units, layout):
            if src.node and not _is_blank(src.node) and _is_blank(tgt.node):
                own = (tuv for tuv in unit.elements("tuv") if tgt.language and tgt.language in tuv.attributes.values())
                self._places.append((src.node, next(own, None)))
                self._add_gap(src.node)

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        edits, markup, marks = list[Edit](), self._markup, {"creationtool": "torch-smt", "creationid": DRAFT_AUTHOR}
        for (source, variant), content in zip(self._places, self._contents(drafts)):
            assert source.parent and source.parent.parent
            segment = variant.first("seg") if variant else None
            if variant:
                edits += markup.with_attributes(variant, {"changeid": DRAFT_AUTHOR})
                edits.append(
                    markup.with_content(segment or variant, content if segment else element(source, "seg", {}, content))
                )
                continue
            language = {"xml:lang" if "xml:lang" in source.parent.attributes else "lang": str(self.layout.found[1])}
            added = element(source, "tuv", language | marks, element(source, "seg", {}, content))
            edits.append(markup.after(source.parent.parent.elements("tuv")[-1], added))
        return self._encoded(edits)


class XliffDocument(XmlDocument):
    def __init__(self, saved: SavedText, layout: Layout) -> None:
        super().__init__(saved, layout)
        self._segments: list[Segment] = []
        others = []
        for segments in filter(None, map(segments_of, self._units)):
            stated = languages_of(segments[0])
            if any(
                wanted and own and find_language(wanted, [own]) is None for wanted, own in zip(layout.asked, stated)
            ):
                others.append(stated)
                continue
            layout.found = [code or None for code in stated]
            for segment in filter(self._is_gap, segments):
                self._segments.append(segment)
                self._add_gap(segment.source)
        if others:
            own, wanted = (" to ".join(code or "?" for code in codes) for codes in (others[0], layout.asked))
            message = f"{layout.name}: {len(others):,} unit(s) are from {own}, not {wanted}"
            if not any(layout.found):
                raise OtherLanguage(message)
            layout.say(f"{message}: they are left alone", warn=True)

    @staticmethod
    def _is_gap(segment: Segment) -> bool:
        """A target that someone has written is never replaced, whatever its state."""
        if segment.is_locked or segment.is_finished or _is_blank(segment.source):
            return False
        source, target = (
            native_text(list(parts_of(node))).split() if node else [] for node in (segment.source, segment.target)
        )
        return _is_blank(segment.target) or (segment.needs_translation and source == target)

    def _target(self, holder: Node, contents: dict[Segment, bytes]) -> bytes:
        """A whole new one. It has the segments of a `seg-source`, and what stands between them."""
        segmented, markup = holder.first("seg-source"), self._markup
        if not segmented or not marked_segments(segmented):
            return next(iter(contents.values()))
        drafts, (start, end) = (
            {segment.source: content for segment, content in contents.items()},
            markup.inside(segmented),
        )
        edits = [markup.with_content(mark, drafts.get(mark, b"")) for mark in marked_segments(segmented).values()]
        return spliced(markup.data[start:end], [(first - start, last - start, new) for first, last, new in edits])

    def _edits(self, holder: Node, contents: dict[Segment, bytes], is_exact: bool) -> Iterator[Edit]:
        markup, target, marks = self._markup, holder.first("target"), {}
        if holder.tag == "segment":
            yield from markup.with_attributes(holder, {"state": "translated", "subState": DRAFT_SUBSTATE})
        else:
            marks = {
                "state": "needs-review-translation",
                "state-qualifier": "leveraged-tm" if is_exact else DRAFT_QUALIFIER,
            }
        if not target:
            last = holder.elements("source", "seg-source")[-1]
            space = {"xml:space": last.attributes["xml:space"]} if "xml:space" in last.attributes else {}
            yield markup.after(last, element(holder, "target", marks | space, self._target(holder, contents)))
            return
        yield from markup.with_attributes(target, marks)
        if not marked_segments(target):
            yield markup.with_content(target, self._target(holder, contents))
            return
        for segment, content in contents.items():
            if segment.target:
                yield markup.with_content(segment.target, content)
            else:
                number = {"mtype": "seg", "mid": segment.source.attributes.get("mid", "")}
                yield target.closing, target.closing, element(holder, "mrk", number, content)

    def filled(self, drafts: Sequence[Draft]) -> bytes:
        edits, language, unnamed = list[Edit](), self.layout.languages[1], dict[Node, str]()
        for holder, run in groupby(zip(self._segments, self._contents(drafts), drafts), lambda item: item[0].holder):
            own = list(run)
            edits += self._edits(
                holder,
                {segment: content for segment, content, _ in own},
                all(draft.is_exact_match for _, _, draft in own),
            )
            if not holder.inherited("target-language", "trglang"):
                tag, name = ("xliff", "trgLang") if holder.tag == "segment" else ("file", "target-language")
                require(bool(language) or tag == "file", f"{self.layout.name}: has no trgLang: give --tgt-lang")
                unnamed |= {node: name for node in holder.lineage() if node.tag == tag and language}
        for node, name in unnamed.items():
            edits += self._markup.with_attributes(node, {name: str(language)})
        return self._encoded(edits)
