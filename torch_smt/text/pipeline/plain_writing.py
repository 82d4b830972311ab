"""The quick way to write the translations of plain lines: each distinct form is looked at once, and gathered by number.

It gives what `SentenceWriter.write` would. A translation that needs any more of that one's steps is left to it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from torch_smt.text.pipeline.forms import CLASS_FORMS
from torch_smt.text.pipeline.line import ParsedLine
from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS
from torch_smt.text.pipeline.writing import COMMAS, PAUSES, TERM, SentenceWriter
from torch_smt.text.words import GLUE, SPACE, bare, has_unspaced_letter

_FORMS_KEPT = 2**16


class _Form(NamedTuple):
    """How a tgt token is written."""

    text: str
    joins_last: bool  # whether it sets the space before it, and not the token before
    space_before: str
    space_after: str
    is_plain: bool  # it is no mark, no span and no part of a script without spaces
    is_word: bool
    is_comma: bool
    is_pause: bool
    may_open: bool  # it takes the capital if it comes first
    may_end: bool  # a word after it may need a capital
    may_elide: bool


_RECORD = np.dtype([(name, bool if kind is bool else object) for name, kind in _Form.__annotations__.items()])


def _may_be_shouted(line: ParsedLine) -> bool:
    if line.plain.text[1:].islower():
        return False
    return sum(len(token.text) for token in line.sentences[0].tokens if token.text.isupper()) > 1


@dataclass(frozen=True)
class PlainWriter:
    writer: SentenceWriter

    def _analyze(self, form: str) -> _Form:
        tgt = self.writer.tgt
        assert tgt.casing
        text = tgt.style.typed(form)
        is_special = form in (SPACE, TERM) or form in CLASS_FORMS or bool(mark_form(form))
        joins_next = form.endswith(GLUE)
        return _Form(
            text=text,
            joins_last=form.startswith(GLUE),
            space_before="" if joins_next else tgt.style.space_before.get(form[1:], ""),
            space_after="" if joins_next else " ",
            is_plain=bool(text) and not is_special and not has_unspaced_letter(text),
            is_word=bare(form)[:1].isalpha(),
            is_comma=bare(form) in COMMAS,
            is_pause=bare(form) in PAUSES,
            may_open=any(map(str.isalnum, form)),
            may_end=form in tgt.casing.opens or form.lstrip(GLUE) in SENTENCE_ENDS,
            may_elide=tgt.style.elision.may_change(form),
        )

    @cached_property
    def _form(self) -> Callable[[str], _Form]:
        return lru_cache(_FORMS_KEPT)(self._analyze)

    def __getstate__(self) -> dict[str, object]:
        """Pickling leaves out the cache, which it could not store."""
        return {"writer": self.writer}

    def _records(self, forms: Sequence[str], numbers: ndarray) -> tuple[dict[str, ndarray], dict[str, ndarray]]:
        """Returns the fields of `_Form` for each token, and for the token after it."""
        table = np.array(list(map(self._form, forms)), _RECORD)
        following = np.roll(numbers, -1)
        own = {name: table[name][numbers] for name in _Form._fields}
        return own, {name: table[name][following] for name in ("is_word", "is_pause", "joins_last", "space_before")}

    def _elided(self, forms: Sequence[str], numbers: ndarray, places: ndarray) -> tuple[list[str], ndarray]:
        """Returns the forms and the tokens' numbers, once those at `places` have their shapes for the next word."""
        pairs, pair = np.unique(numbers[places] * len(forms) + numbers[places + 1], return_inverse=True)
        before = self.writer.tgt.style.elision.before
        shapes = [before(forms[key // len(forms)], bare(forms[key % len(forms)])) for key in pairs.tolist()]
        numbers = numbers.copy()
        numbers[places] = len(forms) + pair
        return [*forms, *shapes], numbers

    def _joined(self, line: ParsedLine, parts: list[str], last_form: str) -> str:
        """`parts` has the tokens' texts, with what stands between each two."""
        casing = self.writer.tgt.casing
        assert casing
        tokens = line.sentences[0].tokens
        if len(parts) > 1 and self.writer.is_unwanted_stop(bare(last_form), tokens):
            del parts[-2:]
        if parts[0][0].isalpha() and self.writer.opens_with_capital(tokens[:4], casing.capitalizes):
            parts[0] = casing.capitalized(parts[0])
        return "".join(parts)

    def write(
        self, lines: Sequence[ParsedLine], forms: Sequence[str], numbers: ndarray, offsets: ndarray
    ) -> list[str | None]:
        """Returns the text of each line's translation, or None for one that must take the full way.

        Args:
            forms: the distinct tgt tokens.
            numbers: [tgt tokens] places in `forms`.
            offsets: [lines + 1] where each translation starts in `numbers`.
        """
        if not forms:
            return [None] * len(lines)
        is_edge = np.zeros(len(numbers) + 1, bool)
        is_edge[offsets] = True
        is_first = is_edge[:-1]
        has_next = ~is_edge[1:]

        # 1. Some words change their shape before a vowel.
        own, following = self._records(forms, numbers)
        places = np.flatnonzero(own["may_elide"] & following["is_word"] & has_next)
        if len(places):
            forms, numbers = self._elided(forms, numbers, places)
            own, following = self._records(forms, numbers)

        # 2. Find the tokens that need the full way: odd forms, stray commas, and capitals other than the first.
        is_odd = ~own["is_plain"] | (is_first & ~own["may_open"])
        is_odd |= has_next & (own["may_end"] | (own["is_comma"] & following["is_pause"]))
        odd_so_far = np.concatenate([[0], is_odd.cumsum()])
        is_quick = (np.diff(odd_so_far[offsets]) == 0) & (np.diff(offsets) > 0)  # [lines]

        # 3. Put what parts each token from the next after its text.
        spaces = np.where(following["joins_last"], following["space_before"], own["space_after"])
        parts = np.stack([own["text"], spaces], 1).ravel().tolist()
        texts: list[str | None] = [None] * len(lines)
        for row, (line, (start, end)) in enumerate(zip(lines, pairwise(offsets.tolist()))):
            if line.is_plain and is_quick[row] and not _may_be_shouted(line):
                texts[row] = self._joined(line, parts[2 * start : 2 * end - 1], forms[numbers[end - 1]])
        return texts
