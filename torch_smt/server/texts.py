"""One text of a request, from its pieces to what the client is told about its translation."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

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


class Choices(NamedTuple):
    """The translations of one piece. Of the others only the texts are kept, since a request may have very many."""

    best: Translation
    texts: list[str]  # the best first


@dataclass
class RequestedText:
    passage: Passage
    has_stand_ins: bool = False  # for Weblate's codes
    choices: Sequence[Choices] = field(default_factory=list)  # for each of the passage's pieces, once they are made

    @classmethod
    def of(cls, text: str, system: Translator, is_html: bool) -> "RequestedText":
        has_stand_ins = has_weblate_codes(text) and not system.pretokenized
        return cls(_passage(with_stand_ins(text) if has_stand_ins else text, system, is_html), has_stand_ins)

    @classmethod
    def unchanged(cls, text: str) -> "RequestedText":
        return cls(Passage([Stretch(text)]))

    def _restored(self, text: str) -> str:
        return without_stand_ins(text) if self.has_stand_ins else text

    def translation(self, rank: int = 0) -> str:
        """Returns the translation of that rank. A piece that has fewer gives its best."""
        chosen = [texts[rank if rank < len(texts) else 0] for _, texts in self.choices]
        return self._restored(self.passage.joined(chosen))

    def starred_translation(self, system: Translator) -> str:
        chosen = [_with_stars(piece, own.best, system) for piece, own in zip(self.passage.pieces, self.choices)]
        return self._restored(self.passage.joined(chosen))

    def alternatives(self) -> list[str]:
        ranks = range(max((len(own.texts) for own in self.choices), default=1))
        return list(dict.fromkeys(map(self.translation, ranks)))[1:]

    def segments(self) -> list[messages.Segment]:
        return [self._segment(piece, own.best) for piece, own in zip(self.passage.pieces, self.choices)]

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
