"""Pairs from TMX, XLIFF and TBX."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from torch_smt.formats.inline_codes import coded_text, name_alike, name_codes, native_text, parts_of, plain_text
from torch_smt.formats.languages import OtherLanguage, choose_languages, find_language, is_same_code, script_of
from torch_smt.formats.layout import Layout, Pairs
from torch_smt.formats.originals import Original
from torch_smt.formats.xliff import languages_of, segments_of
from torch_smt.formats.xml_units import Node
from torch_smt.runtime.errors import require

DRAFT_AUTHOR = "MT!"
"""How CAT tools mark a machine's translation in TMX."""
_UNITS_SAMPLED, _MOST_LANGUAGES = 10_000, 500
_UNNAMED = ("source", "target")


class Variant(NamedTuple):
    language: str
    node: Node | None
    is_approved: bool = True


@dataclass(frozen=True)
class Parallel:
    """One text in several languages."""

    unit: Node
    variants: list[Variant]


def _language(node: Node, layout: Layout) -> str:
    code = node.attributes.get("xml:lang") or node.attributes.get("lang", "")
    require(bool(code), f"{layout.at(node.line)}: a <{node.name}> has no xml:lang")
    return code


def _best_term(section: Node) -> Node | None:
    """The preferred one, or else the first that is not deprecated."""

    def status(term: Node) -> str:
        return " ".join(note.text for note in (term.parent or term).elements("termnote")).lower()

    terms = [node for node in section.descendants() if node.tag == "term"][:100]
    usable = [term for term in terms if "deprecated" not in status(term) and "superseded" not in status(term)]
    return next(chain((term for term in usable if "preferred" in status(term)), usable), None)


def parallels_of(unit: Node, layout: Layout) -> Iterator[Parallel]:
    if unit.tag == "tu":
        authors = [
            (tuv, tuv.attributes.get("changeid") or tuv.attributes.get("creationid")) for tuv in unit.elements("tuv")
        ]
        yield Parallel(
            unit, [Variant(_language(tuv, layout), tuv.first("seg"), by != DRAFT_AUTHOR) for tuv, by in authors]
        )
    elif unit.tag.endswith("entry"):
        yield Parallel(
            unit, [Variant(_language(part, layout), _best_term(part)) for part in unit.elements("langset", "langsec")]
        )
    else:
        segments = segments_of(unit)
        src, tgt = (code or name for code, name in zip(languages_of(segments[0]), _UNNAMED)) if segments else _UNNAMED
        for segment in segments:
            target = Variant(tgt, segment.target if segment.is_translated else None, not segment.awaits_review)
            yield Parallel(unit, [Variant(src, segment.source), target])


def _stated_src(unit: Node) -> str:
    header = [*unit.lineage()][-1].first("header") if unit.tag == "tu" else None
    return header.attributes.get("srclang", "").replace("*all*", "") if header else ""


class Direction:
    """The languages to read, and where each unit has them."""

    def __init__(self, sample: Sequence[Parallel], layout: Layout) -> None:
        listed = list(dict.fromkeys(tuple(variant.language for variant in one.variants) for one in sample))
        together, asked = [set(codes) for codes in listed if len(codes) > 1], layout.asked
        everything = list(dict.fromkeys(chain(*(codes for codes in listed if len(codes) > 1), *listed)))
        require(len(everything) <= _MOST_LANGUAGES, f"{layout.name}: has over {_MOST_LANGUAGES} languages")
        offered = self._distinct(everything, together)
        if layout.may_lack_tgt and (
            find_language(asked[1], offered, asked[0]) is None if asked[1] else len(offered) < 2
        ):
            require(
                bool(asked[1]) or bool(together), f"{layout.name}: has one language: name the other with --tgt-lang"
            )
            offered += [asked[1]] if asked[1] and sample[0].unit.tag == "tu" else []
        self._is_by_place = bool(set(_UNNAMED) & set(offered)) or (len(offered) == 1 and bool(together))
        self._is_turned = False
        if self._is_by_place:
            src, tgt = (offered * 2)[:2]
            self._is_turned = src != tgt and any(
                code and find_language(code, [own]) == 0 for code, own in zip(asked, (tgt, src))
            )
            src, tgt = (tgt, src) if self._is_turned else (src, tgt)
            for code, own in zip(asked, (src, tgt)):
                if code and own not in (*_UNNAMED, "und") and find_language(code, [own]) is None:
                    raise OtherLanguage(f"{layout.name}: has no language {code}, only {own}")
        else:
            src, tgt = (offered[n] for n in choose_languages(offered, asked, layout.name, _stated_src(sample[0].unit)))
        if not any(asked) and not self._is_by_place and src != offered[0]:
            layout.say(f"{layout.name}: the header says that src is {src}, though {offered[0]} comes first", warn=True)
        layout.found = [None if code in (*_UNNAMED, "und") else code for code in (src, tgt)]
        others = len(offered) > 2 and not all(asked)
        choices = f" of {', '.join(offered)}; --src-lang and --tgt-lang choose others" * others
        layout.say(f"{layout.name}: reading {src} to {tgt}{choices}", warn=others)
        self.src, self.tgt = asked[0] or src, asked[1] or tgt
        # Where a file has pt-BR beside pt-PT, neither stands in for the other.
        self._rivals = [
            {
                code
                for codes in together
                if any(is_same_code(wanted, own) for own in codes)
                for code in codes
                if not is_same_code(wanted, code)
            }
            for wanted in (self.src, self.tgt)
        ]
        self._places = cache(self._find)

    @staticmethod
    def _distinct(codes: Sequence[str], together: Sequence[set[str]]) -> list[str]:
        """Varieties in one script that never share a unit, such as en-US and en-GB, are one language."""
        distinct: list[str] = []
        for code in codes:
            twin = find_language(code, distinct)
            if (
                twin is None
                or script_of(code) != script_of(distinct[twin])
                or any({code, distinct[twin]} <= unit for unit in together)
            ):
                distinct.append(code)
        return distinct

    def _find(self, codes: tuple[str, ...]) -> tuple[int | None, ...]:
        if self._is_by_place:
            return tuple(place if place < len(codes) else None for place in ((1, 0) if self._is_turned else (0, 1)))
        return tuple(
            find_language(wanted, ["" if code in rivals else code for code in codes], other)
            for wanted, other, rivals in zip((self.src, self.tgt), (self.tgt, self.src), self._rivals)
        )

    def sides(self, parallel: Parallel) -> list[Variant]:
        places = self._places(tuple(variant.language for variant in parallel.variants))
        return [Variant("", None) if place is None else parallel.variants[place] for place in places]


def directed(units: Iterable[Node], layout: Layout) -> Iterator[tuple[Node, Variant, Variant]]:
    """Each pair's unit, src and tgt."""
    parallels = (parallel for unit in units for parallel in parallels_of(unit, layout))
    sample = list(islice(parallels, _UNITS_SAMPLED))
    if sample:
        direction = Direction(sample, layout)
        for parallel in chain(sample, parallels):
            src, tgt = direction.sides(parallel)
            yield parallel.unit, src, tgt


def memory_pairs(units: Iterable[Node], layout: Layout) -> Pairs:
    """A pair for each segment, with an empty side where it lacks the language."""
    for _, *sides in directed(units, layout):
        src, tgt = (list(parts_of(side.node)) if side.node else [] for side in sides)
        plain, names = (plain_text(src), plain_text(tgt)), name_codes(src)
        exact = (coded_text(src, names), coded_text(tgt, name_alike(tgt, names))), (native_text(src), native_text(tgt))
        spellings = [pair for pair in dict.fromkeys(exact) if pair != plain]
        layout.original = (
            Original("", spellings, (), all(side.is_approved for side in sides)).packed() if all(plain) else ""
        )
        yield plain
