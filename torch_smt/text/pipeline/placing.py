"""Where in a translation the src's spans went, and putting back what was lifted out of the src."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from torch_smt.text.pipeline.cells import Cell
from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.tokens import TRAILING, Span
from torch_smt.text.words import GLUE, bare, is_unspaced_letter

_UNLINKED_COST = 0.1
_FEW_TOKENS = 200


def best_run(inside: Sequence[float], outside: Sequence[float]) -> Span | None:
    """Returns the tgt tokens with the most links from inside a span less those from outside, so strays are left out."""
    best = None
    best_total = 0.0
    total = 0.0
    first = 0
    for place, (own, other) in enumerate(zip(inside, outside)):
        if total <= 0:
            total = 0.0
            first = place
        total += own or -(other or _UNLINKED_COST)
        if total > best_total:
            best = first, place + 1
            best_total = total
    return best


@dataclass
class WrittenSentence:
    """A sentence's translation. Its methods take places in the src line, and return places in `text`."""

    sentence: Sentence
    text: str
    cells: list[Cell]

    # Each piece of markup asks for its place, so these indexes keep a long sentence's cost linear.

    @cached_property
    def _linked_tokens(self) -> list[int]:
        """The src tokens that have links, in order."""
        return sorted(self._cells_by_token)

    @cached_property
    def _cells_by_token(self) -> dict[int, list[int]]:
        numbers = defaultdict(list)
        for number, cell in enumerate(self.cells):
            for place in cell.links:
                numbers[place].append(number)
        return numbers

    @cached_property
    def _origins(self) -> list[int]:
        return sorted(self._cells_by_origin)

    @cached_property
    def _cells_by_origin(self) -> dict[int, list[int]]:
        numbers = defaultdict(list)
        for number, cell in enumerate(self.cells):
            numbers[cell.origin].append(number)
        return numbers

    def _tokens_in(self, start: int, end: int) -> range:
        tokens = self.sentence.tokens
        first = bisect_right(tokens, start, key=lambda token: token.end)
        return range(first, bisect_left(tokens, end, key=lambda token: token.start))

    def _continues_word(self, number: int) -> bool:
        if not 0 < number < len(self.cells):
            return False
        cell = self.cells[number]
        return cell.form.startswith(GLUE) and cell.is_word and self.cells[number - 1].is_word

    def _whole_words(self, first: int, last: int) -> Span:
        """Returns the characters of a run of cells, with the other pieces of the words at its ends."""
        while self._continues_word(first):
            first -= 1
        while self._continues_word(last):
            last += 1
        return self.cells[first].start, self.cells[last - 1].end

    def _linked_run(self, tokens: range) -> Span | None:
        """Returns the cells that translate those tokens."""
        if len(tokens) > 2 * _FEW_TOKENS:  # no word moves far, so a long span's two ends are found apart
            head = self._linked_run(tokens[:_FEW_TOKENS])
            tail = self._linked_run(tokens[-_FEW_TOKENS:])
            return (head[0], tail[1]) if head and tail else head or tail
        linked = {number for place in tokens for number in self._cells_by_token.get(place, ())}
        if not linked:
            return None
        near = range(min(linked), max(linked) + 1)
        run = best_run([number in linked for number in near], [bool(self.cells[number].links) for number in near])
        return (near.start + run[0], near.start + run[1]) if run else None

    def _made_up_run(self, tokens: range) -> Span | None:
        """Returns the words with no link that the first token's phrase gave."""
        phrase = bisect_right(self._origins, tokens.start) - 1
        if not tokens or phrase < 0:
            return None
        own = self._cells_by_origin[self._origins[phrase]]
        cells = self.cells[own[0] : own[-1] + 1]
        run = best_run([not cell.links and cell.is_word for cell in cells], [1.0] * len(cells))
        return (own[0] + run[0], own[0] + run[1]) if run else None

    def span(self, start: int, end: int) -> Span | None:
        """Returns the translation of those src characters, if they have one."""
        tokens = self._tokens_in(start, end)
        if len(tokens) == len(self.sentence.tokens):
            return 0, len(self.text)
        run = self._linked_run(tokens) or self._made_up_run(tokens)
        if run is None:
            return None
        first, last = run
        # A word that its phrase puts in front, such as an article, belongs to a span of several words.
        while len(tokens) > 1 and first > 0:
            before = self.cells[first - 1]
            if before.links or not before.is_word or before.origin not in tokens:
                break
            first -= 1
        return self._whole_words(first, last)

    def point(self, place: int) -> int:
        """Returns a place beside the translation of the src word that this one touches, or else of the next word."""
        tokens = self.sentence.tokens
        following = bisect_right(tokens, place, key=lambda token: token.end)
        next_linked = bisect_left(self._linked_tokens, following)
        if 0 < following < len(tokens) and tokens[following - 1].end == place:
            if next_linked == 0:
                return 0
            number = self._cells_by_token[self._linked_tokens[next_linked - 1]][-1]
            return self._whole_words(number, number + 1)[1]
        if next_linked == len(self._linked_tokens):
            return len(self.text)
        number = self._cells_by_token[self._linked_tokens[next_linked]][0]
        return self._whole_words(number, number + 1)[0]

    def accelerator(self, item: Lifted, appends: bool) -> tuple[int, str]:
        """Returns its place and text. It marks the same letter if the word's translation has it, and else the first."""
        words = [cell for cell in self.cells if cell.is_word and not is_unspaced_letter(cell.text[0])]
        if appends or not words:
            body = [cell for cell in self.cells if bare(cell.form) not in TRAILING]
            return body[-1].end if body else 0, f"({item.opening}{item.accelerates.upper()})"
        tokens = self._tokens_in(item.start, item.start + 1)
        own = max(words, key=lambda cell: (any(i in tokens for i in cell.links), min(len(cell.text), 4)))
        place = next((n for n, letter in enumerate(own.text) if letter.lower() == item.accelerates.lower()), 0)
        return own.start + place, item.opening


Placed = tuple[Lifted, Span]
"""Something that was lifted out of the src, and the characters of the translation that it goes around."""


class _Level(NamedTuple):
    """An item that is open while the text is written."""

    item: Lifted
    end: int
    children: Iterator[Placed]


def _children(placed: Iterable[Placed], root: Lifted) -> dict[int, list[Placed]]:
    """Returns, by each item's `id`, those that it held directly in the src, in the order of the translation."""
    children: dict[int, list[Placed]] = defaultdict(list)
    enclosing: list[Lifted] = []
    for item, span in sorted(placed, key=lambda pair: (pair[0].start, pair[0].first)):
        while enclosing and (enclosing[-1].end, enclosing[-1].last) < (item.start, item.first):
            enclosing.pop()
        children[id(enclosing[-1] if enclosing else root)].append((item, span))
        if item.closing:
            enclosing.append(item)
    for held in children.values():
        held.sort(key=lambda pair: pair[1][0])
    return children


def write_nested(text: str, placed: Iterable[Placed]) -> str:
    """Returns the text with each item once, inside the one that held it in the src. Overlapping spans are cut short."""
    root = Lifted(0, len(text) + 1, "")
    children = _children(placed, root)
    parts = []
    done = 0
    levels = [_Level(root, len(text), iter(children[id(root)]))]
    while levels:
        level = levels[-1]
        child = next(level.children, None)
        if child is None:
            parts += [text[done : level.end], level.item.closing]
            done = level.end
            levels.pop()
            continue
        item, (start, end) = child
        start = min(max(start, done), level.end)
        before = text[done:start]
        parts += [before.removesuffix(" ") if item.replaces_space else before, item.opening]
        done = start
        levels.append(_Level(item, min(max(end, start), level.end), iter(children[id(item)])))
    return "".join(parts)
