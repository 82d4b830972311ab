"""The segments of an XLIFF 1.2 or 2 unit, and their states."""

from dataclasses import dataclass

from torch_smt.formats.xml_units import Node

DRAFT_QUALIFIER, DRAFT_SUBSTATE = "mt-suggestion", "torch-smt:needs-review-translation"
_UNTRANSLATED = ("new", "needs-translation", "needs-l10n", "initial")
_SUGGESTIONS = (DRAFT_QUALIFIER, "leveraged-mt", "fuzzy-match")
_FINISHED = ("final", "signed-off", "reviewed")


@dataclass(frozen=True)
class Segment:
    holder: Node  # the trans-unit of 1.2, or the segment of 2
    source: Node
    target: Node | None
    is_locked: bool

    @property
    def _stated(self) -> dict[str, str]:
        target = self.holder if self.holder.tag == "segment" else self.holder.first("target")
        return target.attributes if target else {}

    @property
    def needs_translation(self) -> bool:
        return self._stated.get("state") in _UNTRANSLATED and not self.is_finished

    @property
    def is_finished(self) -> bool:
        return self.holder.attributes.get("approved") == "yes" or self._stated.get("state") in _FINISHED

    @property
    def awaits_review(self) -> bool:
        return self._stated.get("state", "").startswith("needs-") and not self.is_finished

    @property
    def is_translated(self) -> bool:
        """A machine's draft that nobody has reviewed is not."""
        is_draft = self.awaits_review and self._stated.get("state-qualifier") in _SUGGESTIONS
        is_draft |= self._stated.get("substate") == DRAFT_SUBSTATE and not self.is_finished
        return not (self.is_locked or self.needs_translation or is_draft)


def marked_segments(node: Node | None) -> dict[str, Node]:
    marks = (mark for mark in (node.descendants() if node else ()) if mark.attributes.get("mtype") == "seg")
    return {mark.attributes.get("mid", f"#{number}"): mark for number, mark in enumerate(marks)}


def segments_of(unit: Node) -> list[Segment]:
    segments, is_locked = [], unit.inherited("translate") == "no"
    for holder in unit.elements("segment") if unit.tag == "unit" else [unit]:
        source, target = holder.first("source"), holder.first("target")
        if not source:
            continue
        sources, targets = marked_segments(holder.first("seg-source")), marked_segments(target)
        if sources and (targets or not (target and target.text.strip())):
            # Trados lists the segments that a translator may not change.
            listed = (entry for definitions in holder.elements("seg-defs") for entry in definitions.elements("seg"))
            locked = {entry.attributes.get("id") for entry in listed if entry.attributes.get("locked") == "true"}
            segments += [
                Segment(
                    holder,
                    mark,
                    targets.get(number),
                    is_locked or (number in locked and not _has_text(targets.get(number))),
                )
                for number, mark in sources.items()
            ]
        else:
            segments.append(Segment(holder, source, target, is_locked))
    return segments


def _has_text(node: Node | None) -> bool:
    return bool(node and node.text.strip())


def languages_of(segment: Segment) -> tuple[str, str]:
    """Empty where the file does not say."""
    source, target = (segment.holder.first(tag) for tag in ("source", "target"))
    own = [node.attributes.get("xml:lang", "") if node else "" for node in (source, target)]
    return (
        segment.holder.inherited("source-language", "srclang") or own[0],
        segment.holder.inherited("target-language", "trglang") or own[1],
    )
