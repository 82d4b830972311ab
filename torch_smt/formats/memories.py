"""Reads pairs from TMX, XLIFF and TBX."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

from torch_smt.formats import xliff
from torch_smt.formats.inline_codes import coded_text, name_alike, name_codes, native_text, parts_of, plain_text
from torch_smt.formats.languages import (
    OtherLanguage,
    choose_languages,
    find_language,
    find_only_language,
    is_same_tag,
    is_variety,
    script_of,
)
from torch_smt.formats.layout import Layout
from torch_smt.formats.marks import standing_of_status
from torch_smt.formats.pair import Pair, Standing, draft_digest, least_trusted
from torch_smt.formats.xml_units import Node
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.language_tags import base_language, declared_tag

DRAFT_AUTHOR = "MT!"
ALIGNED_AUTHOR = "ALIGN!"
"""TMX has no states, so CAT tools mark a machine's translation and an aligner's pair by these two authors."""
DIGEST_PROPERTY = "x-torch-smt-draft"
STANDING_PROPERTY = "x-standing"
PROBABILITY_PROPERTY = "x-probability"
CONTEXT_PROPERTY = "x-msgctxt"

_STATUS_PROPERTIES = ("x-confirmationlevel", "x-status", "x-state", "status", "x-origin")
"""The first of these that a unit has gives its standing. Trados writes the first and the last."""
_AUTHORS = {DRAFT_AUTHOR: Standing.DRAFT, ALIGNED_AUTHOR: Standing.ALIGNED}
_TERM_STATUS = re.compile(
    "(?:administrative|usage|term|process|elementworking)?status|normativeauthorization|forbidden"
)
_PREFERRED = ("preferred", "standardized", "standardised", "legal", "regulated")
_TERM_HOLDERS = ("langset", "langsec", "tig", "ntig", "termsec")
_MOST_SYNONYMS = 100
_NO_TERM_RANK = (True, True, True, True)
_PROBABILITY_NOTE = re.compile(r"probability ([01]\.\d+)(?:, count [\d.]+)?")
_UNITS_SAMPLED = 10_000
_MOST_LANGUAGES = 500


class Variant(NamedTuple):
    """A unit's text in one language."""

    language: str  # empty if the file does not say
    node: Node | None
    standing: Standing = Standing.APPROVED
    holder: Node | None = None  # the `tuv` or `langSet`, which has all that is in this language


_NO_VARIANT = Variant("", None)


class Parallel(NamedTuple):
    """One text in several languages."""

    unit: Node
    variants: list[Variant]
    context: str = ""
    probability: float | None = None


def _language(node: Node, layout: Layout) -> str:
    declared = node.attributes.get("xml:lang") or node.attributes.get("lang")
    if not declared:
        raise SmtError(f"{layout.at(node.line)}: a <{node.name}> has no xml:lang")
    return declared_tag(declared) or ""


def _properties(node: Node) -> dict[str, str]:
    return {prop.attributes.get("type", "").lower(): prop.text for prop in node.elements("prop")}


def _last_author(node: Node) -> str:
    return (node.attributes.get("changeid") or node.attributes.get("creationid", "")).upper()


def _header_of(unit: Node) -> Node | None:
    return [*unit.lineage()][-1].first("header")


def _tmx_variant(variant: Node, layout: Layout) -> Variant:
    segment = variant.first("seg")
    standing = _AUTHORS.get(_last_author(variant), Standing.APPROVED)
    digest = _properties(variant).get(DIGEST_PROPERTY) if standing is Standing.DRAFT else None
    if digest and digest != draft_digest(plain_text(parts_of(segment))):
        standing = Standing.APPROVED  # a person has corrected our draft, with a tool that leaves the author as it was
    return Variant(_language(variant, layout), segment, standing, variant)


def _tmx_parallel(unit: Node, layout: Layout, files_author: str) -> Parallel:
    elements = unit.elements("tuv")
    variants = [_tmx_variant(element, layout) for element in elements]
    properties = _properties(unit)
    standing = _AUTHORS.get(_last_author(unit) or files_author, Standing.APPROVED)
    if not properties and standing is Standing.APPROVED:
        return Parallel(unit, variants)

    # The unit's marks hold for each text in it that no person has changed since.
    is_changed = "changeid" in unit.attributes and standing is Standing.APPROVED
    status = next((properties[name] for name in _STATUS_PROPERTIES if name in properties), "")
    stated = [standing, standing_of_status(status)]
    probability = properties.get(PROBABILITY_PROPERTY, "")
    has_probability = bool(re.fullmatch(r"\d*\.?\d+", probability))
    if not is_changed:
        stated.append(standing_of_status(properties.get(STANDING_PROPERTY, "aligned" if has_probability else "")))
    standing = least_trusted(*(one for one in stated if one is not Standing.UNMARKED))
    if not any("changeid" in tuv.attributes and _last_author(tuv) not in _AUTHORS for tuv in elements):
        variants = [one._replace(standing=least_trusted(one.standing, standing)) for one in variants]
    return Parallel(
        unit, variants, properties.get(CONTEXT_PROPERTY, ""), float(probability) if has_probability else None
    )


def _statuses(notes: Iterable[Node]) -> list[str]:
    """Returns the statuses among those elements, each given as a `termNote` or as an element of its own."""
    statuses = []
    for note in notes:
        kind = re.sub("[^a-z]", "", note.attributes.get("type", note.tag).lower().removeprefix("x-"))
        if kind == "termnote" or _TERM_STATUS.fullmatch(kind):
            value = note.attributes.get("value", note.text).strip().lower()
            statuses.append("forbidden" if kind == "forbidden" and value in ("true", "yes") else value)
    return statuses


def _own_statuses(node: Node) -> list[str]:
    """Returns the statuses that a concept or a language's section gives to all its terms."""
    children = (child for child in node.children if isinstance(child, Node) and child.tag not in _TERM_HOLDERS)
    return _statuses(note for child in children for note in child.descendants())


def _tbx_term(term: Node, language: str, section: Node, shared: Sequence[str]) -> tuple[tuple[bool, ...], Variant]:
    """Returns a term's rank, and the term. A preferred one is first, then one with no status, and a forbidden last."""
    group = term.parent or term
    if group.tag == "termgrp" and group.parent:
        group = group.parent
    statuses = [*shared, *_statuses(group.descendants())] if group is not section else shared
    said = [standing for standing in map(standing_of_status, statuses) if standing is not Standing.UNMARKED]
    standing = least_trusted(Standing.APPROVED, *said)
    is_preferred = any(status.startswith(_PREFERRED) for status in statuses)
    is_admitted = any("admitted" in status for status in statuses)
    return (standing is Standing.DRAFT, not is_preferred, is_admitted), Variant(language, term, standing, section)


def _tbx_variants(entry: Node, layout: Layout) -> list[Variant]:
    """Returns each language's best term."""
    of_concept = _own_statuses(entry)
    ranked: dict[str | Node, list[tuple[tuple[bool, ...], Variant]]] = {}
    for section in entry.elements("langset", "langsec"):
        language = _language(section, layout)
        shared = of_concept + _own_statuses(section)
        terms = islice((node for node in section.descendants() if node.tag == "term"), _MOST_SYNONYMS)
        own = [_tbx_term(term, language, section, shared) for term in terms]
        ranked.setdefault(language or section, []).extend(own or [(_NO_TERM_RANK, Variant(language, None))])
    return [min(terms, key=itemgetter(0))[1] for terms in ranked.values()]


def _noted_probability(unit: Node) -> float | None:
    notes = (_PROBABILITY_NOTE.fullmatch(note.text) for note in unit.elements("note"))
    return next((float(note[1]) for note in notes if note), None)


def _tbx_parallel(entry: Node, layout: Layout) -> Parallel:
    variants = _tbx_variants(entry, layout)
    probability = _noted_probability(entry)
    if probability is not None:  # it is an entry of our own glossary
        variants = [one._replace(standing=least_trusted(one.standing, Standing.ALIGNED)) for one in variants]
    return Parallel(entry, variants, probability=probability)


def _xliff_parallels(unit: Node) -> Iterator[Parallel]:
    for segment in xliff.segments_of(unit):
        src, tgt = segment.languages
        target = Variant(tgt or "", None if segment.is_not_text else segment.target, segment.standing)
        variants = [Variant(src or "", segment.source), target]
        yield Parallel(unit, variants, xliff.context_of(unit), _noted_probability(unit))


def _parallels(units: Iterable[Node], layout: Layout) -> Iterator[Parallel]:
    files_author = None
    for unit in units:
        if unit.tag == "tu":
            if files_author is None:
                files_author = _last_author(_header_of(unit) or unit.parent or unit)
            yield _tmx_parallel(unit, layout, files_author)
        elif unit.tag.endswith("entry"):
            yield _tbx_parallel(unit, layout)
        else:
            yield from _xliff_parallels(unit)


def _stated_src(sample: Sequence[Parallel]) -> str | None:
    """Returns the src that most of a TMX file's units state, each by its own `srclang` or else by the header's."""
    if sample[0].unit.tag != "tu":
        return None
    header = _header_of(sample[0].unit)
    default = header.attributes.get("srclang", "") if header else ""
    stated = Counter(parallel.unit.attributes.get("srclang", default) for parallel in sample)
    return next((declared_tag(code) for code, _ in stated.most_common() if code not in ("", "*all*")), None)


class _Direction:
    """The two languages to read, as a sample of the units shows them, and where each unit has them."""

    def __init__(self, sample: Sequence[Parallel], layout: Layout) -> None:
        self._layout = layout
        listed = list(dict.fromkeys(tuple(variant.language for variant in one.variants) for one in sample))
        # Units with several languages come first, so that one that lacks a language cannot turn the direction.
        several = [tags for tags in listed if len(tags) > 1]
        self._tags = list(dict.fromkeys(chain(*several, *listed)))
        require(len(self._tags) <= _MOST_LANGUAGES, f"{layout.name}: has over {_MOST_LANGUAGES} languages")
        self._together = [set(tags) for tags in several]
        self._places: dict[tuple[str, ...], tuple[int | None, int | None]] = {}
        self._unseen: list[str] = []  # the languages that were asked for, and may yet come after the sample
        self._is_turned = False
        self._is_by_place = "" in self._tags or (len(self._tags) == 1 and bool(several))
        if self._is_by_place:
            self._choose_by_place((several or listed)[0])
        else:
            self._choose_by_tags(sample)
        layout.say(f"{layout.name}: reading {layout.found[0] or 'source'} to {layout.found[1] or 'target'}")

    def _choose_by_place(self, tags: Sequence[str]) -> None:
        """A file that does not name two languages has the src first, unless the one that it names is the tgt."""
        asked = self._layout.asked
        src, tgt = (*tags, "", "")[:2]
        if src != tgt:
            self._is_turned = any(wanted and is_variety(wanted, own) for wanted, own in zip(asked, (tgt, src)))
        if self._is_turned:
            src, tgt = tgt, src
        for wanted, own in zip(asked, (src, tgt)):
            if wanted and own and not is_variety(wanted, own):
                raise OtherLanguage(f"{self._layout.name}: has no language {wanted}, only {own}")
        self._layout.found = src or None, tgt or None

    def _choose_by_tags(self, sample: Sequence[Parallel]) -> None:
        layout = self._layout
        offered = self._distinct_languages()
        wanted_src, wanted_tgt = layout.asked
        if layout.may_lack_tgt and sample[0].unit.tag == "tu":
            require(bool(wanted_tgt) or len(offered) > 1, f"{layout.name}: has one language: give --tgt-lang")
            if wanted_tgt and find_language(wanted_tgt, offered, wanted_src) is None:
                offered.append(wanted_tgt)
        elif len(sample) == _UNITS_SAMPLED and wanted_src and wanted_tgt:
            self._unseen = [wanted for wanted in (wanted_src, wanted_tgt) if find_language(wanted, offered) is None]
            offered += self._unseen
        src, tgt = choose_languages(offered, layout.asked, layout.name, _stated_src(sample))
        layout.found = offered[src], offered[tgt]

    def _are_side_by_side(self, first: str, second: str) -> bool:
        return any(first in tags and second in tags for tags in self._together)

    def _distinct_languages(self) -> list[str]:
        """Joins varieties in one script that never share a unit, such as en-US and en-GB, unless one is asked for."""
        groups: list[list[str]] = []
        for tag in self._tags:
            for group in groups:
                is_alike = is_variety(tag, group[0]) and script_of(tag) == script_of(group[0])
                is_asked = any(wanted in (tag, group[0]) and "-" in wanted for wanted in self._layout.asked if wanted)
                if is_alike and not is_asked and not self._are_side_by_side(tag, group[0]):
                    group.append(tag)
                    break
            else:
                groups.append([tag])
        shared = ["-".join(filter(None, [base_language(group[0]), script_of(group[0])])) for group in groups]
        return [group[0] if len(group) == 1 else tag for group, tag in zip(groups, shared)]

    def _may_stand_for(self, tag: str, wanted: str) -> bool:
        """Where the file has the very tag, such as fr-FR, no other stands in, but for a narrower one elsewhere."""
        if is_same_tag(tag, wanted) or wanted not in self._tags:
            return True
        return tag.startswith(f"{wanted}-") and not self._are_side_by_side(tag, wanted)

    def _find(self, tags: tuple[str, ...], line: int) -> tuple[int | None, int | None]:
        if self._is_by_place:
            src, tgt = (place if place < len(tags) else None for place in (0, 1))
            return (tgt, src) if self._is_turned else (src, tgt)
        places = []
        src_tag, tgt_tag = map(str, self._layout.languages)
        for wanted, other, found in zip((src_tag, tgt_tag), (tgt_tag, src_tag), self._layout.found):
            require(
                "-" not in wanted or wanted not in tags or wanted in self._tags or wanted == found,
                f"{self._layout.at(line)}: has {wanted}, but only after {_UNITS_SAMPLED:,} units of other varieties: "
                "move a unit that has it to the top",
            )
            offered = [tag if self._may_stand_for(tag, wanted) else "" for tag in tags]
            places.append(find_only_language(wanted, offered, other, self._layout.at(line)))
        return places[0], places[1]

    def check_all_were_seen(self) -> None:
        seen = list(dict.fromkeys(chain(*self._places)))
        for wanted in self._unseen:
            if find_language(wanted, seen) is None:
                raise OtherLanguage(f"{self._layout.name}: has no language {wanted}, only {', '.join(seen[:20])}")

    def sides(self, parallel: Parallel) -> tuple[Variant, Variant]:
        tags = tuple([variant.language for variant in parallel.variants])
        if tags not in self._places:
            self._places[tags] = self._find(tags, parallel.unit.line)
        src, tgt = self._places[tags]
        variants = parallel.variants
        return _NO_VARIANT if src is None else variants[src], _NO_VARIANT if tgt is None else variants[tgt]


def directed(units: Iterable[Node], layout: Layout) -> Iterator[tuple[Parallel, Variant, Variant]]:
    """Yields each text with its src and its tgt, and notes the languages in `layout`."""
    parallels = _parallels(units, layout)
    sample = list(islice(parallels, _UNITS_SAMPLED))
    if sample:
        direction = _Direction(sample, layout)
        for parallel in chain(sample, parallels):
            yield parallel, *direction.sides(parallel)
        direction.check_all_were_seen()


def memory_pairs(units: Iterable[Node], layout: Layout) -> Iterator[Pair]:
    """Yields a pair for each segment, with an empty side where it lacks the language."""
    for parallel, src, tgt in directed(units, layout):
        src_parts, tgt_parts = parts_of(src.node), parts_of(tgt.node)
        standing = least_trusted(src.standing, tgt.standing)
        src_is_draft = tgt.standing is not Standing.DRAFT
        pair = layout.pair(parallel.unit.line, plain_text(src_parts), plain_text(tgt_parts), standing, src_is_draft)
        pair.context = parallel.context
        pair.probability = parallel.probability
        if pair.src and pair.tgt and (src_parts != [pair.src] or tgt_parts != [pair.tgt]):
            names = name_codes(src_parts)
            coded = coded_text(src_parts, names), coded_text(tgt_parts, name_alike(tgt_parts, names))
            native = native_text(src_parts), native_text(tgt_parts)
            pair.spellings = [texts for texts in dict.fromkeys((coded, native)) if texts != (pair.src, pair.tgt)]
        yield pair
