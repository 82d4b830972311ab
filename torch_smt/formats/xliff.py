"""The segments of an XLIFF 1.2 or 2 unit, and the standing that their states give them."""

from dataclasses import dataclass

from torch_smt.formats.inline_codes import Part, parts_of, plain_text
from torch_smt.formats.marks import standing_of_status
from torch_smt.formats.pair import Languages, Standing, draft_digest
from torch_smt.formats.xml_units import Node
from torch_smt.text.language_tags import declared_tag

DRAFT_STATE = "needs-review-translation"
DRAFT_QUALIFIER = "mt-suggestion"
DRAFT_SUBSTATE = "torch-smt:needs-review-translation"
ALIGNED_QUALIFIER = "x-aligned"
CONTEXT_TYPE = "x-msgctxt"
DIGESTS_LABEL = "torch-smt-drafts"
DIGESTS_ATTRIBUTES = {"trans-unit": "extradata", "unit": "smt:drafts"}
"""A unit that we fill in gets the label, and then the digest of each draft, in this attribute."""

_UNTRANSLATED_STATES = ("new", "needs-translation", "needs-l10n", "initial")
_FINISHED_STATES = ("final", "signed-off", "reviewed")
_SUGGESTED = (DRAFT_QUALIFIER, "tm-suggestion")
_DERIVED = ("leveraged-mt", "fuzzy-match", "id-match")
"""These say where a target came from, and so make it a draft only until someone calls it translated."""
_CONFIRMED_IN_TRADOS = ("translated", "approvedtranslation", "approvedsignoff")
_CONFIRMED_IN_MEMOQ = ("manuallyconfirmed", "reviewer1confirmed", "reviewer2confirmed", "proofread")
_MACHINE_ORIGINS = ("mt", "nmt", "adaptive-mt", "source")


@dataclass(slots=True, eq=False)
class Segment:
    unit: Node
    holder: Node  # the `trans-unit` of XLIFF 1.2, or the `segment` of XLIFF 2
    source: Node
    target: Node | None
    states: dict[str, str]  # the attributes of the element that has the state
    trados: Node | None  # the `sdl:seg` in which Trados keeps its own state
    open_marker: Node | None = None  # an earlier segment's `<sm translate="no"/>`, which has not ended yet

    def source_parts(self) -> list[Part]:
        return parts_of(self.source, self.open_marker)

    @property
    def is_locked(self) -> bool:
        """Whether a translator may not change it."""
        if self.trados and self.trados.attributes.get("locked") == "true":
            return True
        attributes = self.holder.attributes
        return attributes.get("m:locked") == "true" or attributes.get("mq:locked") == "locked" or self.is_not_text

    @property
    def is_not_text(self) -> bool:
        return self.unit.inherited("translate") == "no"

    @property
    def is_finished(self) -> bool:
        return self.holder.attributes.get("approved") == "yes" or self.states.get("state") in _FINISHED_STATES

    @property
    def needs_translation(self) -> bool:
        return self.states.get("state") in _UNTRANSLATED_STATES and not self.is_finished

    def _standing_in_its_tool(self) -> Standing | None:
        """Trados, memoQ and Phrase keep states of their own, and leave XLIFF's as they found them."""
        attributes = self.holder.attributes
        if self.trados and "conf" in self.trados.attributes:
            is_confirmed = self.trados.attributes["conf"].lower() in _CONFIRMED_IN_TRADOS
            return Standing.APPROVED if is_confirmed else Standing.DRAFT
        if self.trados and "state" not in self.states:
            is_machines = self.trados.attributes.get("origin") in _MACHINE_ORIGINS
            return Standing.DRAFT if is_machines else Standing.UNREVIEWED
        if "mq:status" in attributes:
            return Standing.APPROVED if attributes["mq:status"].lower() in _CONFIRMED_IN_MEMOQ else Standing.DRAFT
        if attributes.get("m:confirmed") in ("0", "false"):
            return Standing.DRAFT if attributes.get("m:trans-origin") in _MACHINE_ORIGINS else Standing.UNREVIEWED
        return Standing.APPROVED if "m:confirmed" in attributes else None

    def _is_draft(self) -> bool:
        state = self.states.get("state", "")
        qualifier = self.states.get("state-qualifier", "")
        has_our_substate = self.states.get("substate") == DRAFT_SUBSTATE
        label, *digests = self.unit.attributes.get(DIGESTS_ATTRIBUTES[self.unit.tag], "").split(" ")
        if label == DIGESTS_LABEL:
            # We wrote it. It is a person's once the text or the state has changed, whatever the qualifier still says.
            is_unchanged = draft_digest(plain_text(parts_of(self.target))) in digests
            return is_unchanged and (state.startswith("needs-") or has_our_substate)
        if has_our_substate or qualifier in _SUGGESTED or (qualifier in _DERIVED and state != "translated"):
            return True
        # A tool's own value, such as `x-mt` or XLIFF 2's `acme:draft`.
        custom = qualifier if qualifier.startswith("x-") else self.states.get("substate", "").partition(":")[2]
        return standing_of_status(custom) is Standing.DRAFT

    @property
    def standing(self) -> Standing:
        state = self.states.get("state", "")
        qualifier = self.states.get("state-qualifier", "")
        if qualifier.startswith("rejected"):
            return Standing.DRAFT
        if own := self._standing_in_its_tool():
            return own
        is_unapproved = self.holder.attributes.get("approved") in ("no", "false")
        if self.is_finished:
            return Standing.UNREVIEWED if is_unapproved else Standing.APPROVED
        if self.needs_translation or self._is_draft():
            return Standing.DRAFT
        if state not in ("", "translated"):
            if qualifier == ALIGNED_QUALIFIER:
                return Standing.ALIGNED
            # A state that is not the standard's, such as x-draft, approves only if it says so.
            custom = standing_of_status(state)
            return Standing.UNREVIEWED if custom is Standing.UNMARKED or is_unapproved else custom
        if is_unapproved or qualifier in _DERIVED or self.states.get("substate") == DRAFT_SUBSTATE:
            return Standing.UNREVIEWED
        return Standing.APPROVED

    @property
    def languages(self) -> Languages:
        tags = []
        for tag, names in (("source", ("source-language", "srclang")), ("target", ("target-language", "trglang"))):
            declared = self.holder.inherited(*names)
            if not declared and (node := self.holder.first(tag)):
                declared = node.attributes.get("xml:lang", "")
            tags.append(declared_tag(declared))
        return tags[0], tags[1]


def marked_segments(node: Node | None) -> dict[str, Node]:
    """Returns the `mrk` elements that cut an XLIFF 1.2 source or target into segments, by their ids."""
    if not node:
        return {}
    marks = (mark for mark in node.descendants() if mark.attributes.get("mtype") == "seg")
    return {mark.attributes.get("mid", f"#{number}"): mark for number, mark in enumerate(marks)}


def _segments_of_trans_unit(unit: Node) -> list[Segment]:
    source, target = unit.first("source"), unit.first("target")
    # A catalogue's header, which po2xliff writes as a unit, is no text.
    if not source or unit.attributes.get("restype") == "x-gettext-domain-header":
        return []
    states = target.attributes if target else {}
    definitions = [entry for listed in unit.elements("seg-defs") for entry in listed.elements("seg")]
    sources = marked_segments(unit.first("seg-source"))
    targets = marked_segments(target) if sources else {}
    if not sources or (not targets and target and target.text.strip()):
        return [Segment(unit, unit, source, target, states, definitions[0] if definitions else None)]
    # Trados writes a space in an id as _x0020_ in one of the two places.
    by_id = {entry.attributes.get("id", "").replace("_x0020_", " "): entry for entry in definitions}
    return [
        Segment(unit, unit, mark, targets.get(name), states, by_id.get(name.replace("_x0020_", " ")))
        for name, mark in sources.items()
    ]


def segments_of(unit: Node) -> list[Segment]:
    if unit.tag != "unit":
        return _segments_of_trans_unit(unit)
    segments = []
    open_marker = None
    for holder in unit.elements("segment", "ignorable"):
        source = holder.first("source")
        if not source:
            continue
        if holder.tag == "segment":
            segments.append(Segment(unit, holder, source, holder.first("target"), holder.attributes, None, open_marker))
        for marker in source.elements("sm", "em"):
            if not open_marker and marker.attributes.get("translate") == "no":
                open_marker = marker
            elif open_marker and marker.attributes.get("startref") == open_marker.attributes.get("id"):
                open_marker = None
    return segments


def context_of(unit: Node) -> str:
    contexts = (context for group in unit.elements("context-group") for context in group.elements("context"))
    return next((context.text for context in contexts if context.attributes.get("context-type") == CONTEXT_TYPE), "")
