"""One text of a request, from its pieces to what the client is told about its translation."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from torch_smt.formats.documents.document import Gap
from torch_smt.server import messages
from torch_smt.server.html_passages import approved_html, html_passage
from torch_smt.server.passages import (
    Passage,
    Stretch,
    has_weblate_codes,
    plain_passage,
    with_stand_ins,
    without_stand_ins,
)
from torch_smt.systems.translation import Translation
from torch_smt.systems.translator import Translator
from torch_smt.text.words import bare


def _passage(text: str, system: Translator, is_html: bool) -> Passage:
    if not is_html:
        return plain_passage(text, system.pretokenized)
    # The memory may have the HTML as a whole, which none of its stretches would match.
    recalled = system.engine.memory.recall(Gap(1, text)) if "<" in text or "&" in text else None
    approved = approved_html(text, recalled.text) if recalled else None
    if approved:
        return Passage([Stretch("", [text], lambda _: approved)])
    return html_passage(text)


def _with_stars(piece: str, translation: Translation, system: Translator) -> str:
    """Returns the translation with a star before each word that was left untranslated, as Apertium marks them."""
    text = translation.text
    words = {piece[problem.start : problem.end] for problem in translation.problems if problem.kind == "untranslated"}
    if not words:
        return text
    # A URL or a tag is one token, so nothing inside it is marked.
    spans = system.language_pair.tgt_tokenizer.spans(text)
    starts = {start for start, _ in spans}
    ends = {end for _, end in spans}

    def starred(match: re.Match[str]) -> str:
        return f"*{match[0]}" if match.start() in starts and match.end() in ends else match[0]

    longest_first = sorted(words, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), starred, text, flags=re.IGNORECASE)


@dataclass
class Draft:
    """Attributes:
    lists: the translations of each of the passage's pieces, the best first. It is filled in once they are made.
    """

    passage: Passage
    has_stand_ins: bool = False
    lists: Sequence[Sequence[Translation]] = field(default_factory=list)

    @classmethod
    def of(cls, text: str, system: Translator, is_html: bool) -> "Draft":
        has_stand_ins = has_weblate_codes(text) and not system.pretokenized
        return cls(_passage(with_stand_ins(text) if has_stand_ins else text, system, is_html), has_stand_ins)

    @classmethod
    def unchanged(cls, text: str) -> "Draft":
        return cls(Passage([Stretch(text)]))

    def _restored(self, text: str) -> str:
        return without_stand_ins(text) if self.has_stand_ins else text

    def text(self, rank: int = 0) -> str:
        """Returns the translation of that rank. A piece that has fewer gives its best."""
        chosen = [found[rank if rank < len(found) else 0].text for found in self.lists]
        return self._restored(self.passage.joined(chosen))

    def starred_text(self, system: Translator) -> str:
        chosen = [_with_stars(piece, found[0], system) for piece, found in zip(self.passage.pieces, self.lists)]
        return self._restored(self.passage.joined(chosen))

    def alternatives(self) -> list[str]:
        ranks = range(max(map(len, self.lists), default=1))
        return list(dict.fromkeys(map(self.text, ranks)))[1:]

    def segments(self) -> list[messages.Segment]:
        return [self._segment(piece, found[0]) for piece, found in zip(self.passage.pieces, self.lists)]

    def _segment(self, piece: str, best: Translation) -> messages.Segment:
        problems = [messages.Problem.model_validate(problem) for problem in best.problems]
        for problem in problems:
            problem.message = self._restored(problem.message)
        return messages.Segment(
            src=self._restored(piece),
            tgt=self._restored(best.text),
            confidence=round(best.confidence, 3),
            isExactMatch=best.is_exact_match,
            problems=problems,
            srcTokens=[self._restored(bare(token)) for token in best.src_tokens],
            tgtTokens=[self._restored(bare(token)) for token in best.tokens],
            links=best.links,
        )
