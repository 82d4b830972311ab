"""A written sentence, and where in it the src's spans went."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from torch_smt.text.pipeline.cells import Cell
from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.pipeline.markup import Lifted
from torch_smt.text.pipeline.placing import Span, best_run
from torch_smt.text.pipeline.tokens import TRAILING
from torch_smt.text.words import GLUE, bare, is_unspaced_letter


@dataclass
class WrittenSentence:
    sentence: Sentence
    text: str
    cells: list[Cell]

    def _tokens_in(self, start: int, end: int) -> range:
        tokens = self.sentence.tokens
        return range(
            bisect_right(tokens, start, key=lambda token: token.end),
            bisect_left(tokens, end, key=lambda token: token.start),
        )

    def _whole_words(self, first: int, last: int) -> Span:
        def continues(place: int) -> bool:
            return (
                0 < place < len(self.cells)
                and self.cells[place].form.startswith(GLUE)
                and self.cells[place].is_word
                and self.cells[place - 1].is_word
            )

        while continues(first):
            first -= 1
        while continues(last):
            last += 1
        return self.cells[first].start, self.cells[last - 1].end

    def span(self, start: int, end: int) -> Span | None:
        """Of the translation of those src characters, if they have one."""
        tokens, cells = self._tokens_in(start, end), self.cells
        if len(tokens) == len(self.sentence.tokens):
            return 0, len(self.text)
        inside = [float(any(i in tokens for i in cell.links)) for cell in cells]
        run = best_run(inside, [float(bool(cell.links)) for cell in cells])
        if run is None:  # the words that its phrase made up, or else all of that phrase's
            origin = max((cell.origin for cell in cells if tokens and cell.origin <= tokens[0]), default=-1)
            run = best_run(
                [float(cell.origin == origin and not cell.links and cell.is_word) for cell in cells], [1.0] * len(cells)
            )
        if run is None:
            return None
        first, last = run
        while (
            len(tokens) > 1
            and first
            and not cells[first - 1].links
            and cells[first - 1].is_word
            and cells[first - 1].origin in tokens
        ):
            first -= 1
        return self._whole_words(first, last)

    def point(self, place: int) -> int:
        """Beside the translation of the src word that this place touches; by default, the next one."""
        tokens = self.sentence.tokens
        following = bisect_right(tokens, place, key=lambda token: token.end)
        if following and tokens[following - 1].end == place and following < len(tokens):
            before = [
                (max(i for i in cell.links if i < following), j)
                for j, cell in enumerate(self.cells)
                if cell.links and min(cell.links) < following
            ]
            return self._whole_words(j := max(before)[1], j + 1)[1] if before else 0
        after = [
            (min(i for i in cell.links if i >= following), j)
            for j, cell in enumerate(self.cells)
            if cell.links and max(cell.links) >= following
        ]
        return self._whole_words(j := min(after)[1], j + 1)[0] if after else len(self.text)

    def accelerator(self, item: Lifted, appends: bool) -> tuple[int, str]:
        """Its place and text: the same letter if the word's translation has it, and else the first."""
        tokens = self._tokens_in(item.start, item.start + 1)
        words = [cell for cell in self.cells if cell.is_word and not is_unspaced_letter(cell.text[0])]
        if appends or not words:
            body = [cell for cell in self.cells if bare(cell.form) not in TRAILING]
            return body[-1].end if body else 0, f"({item.opening}{item.accelerates.upper()})"
        own = max(words, key=lambda cell: (any(i in tokens for i in cell.links), min(len(cell.text), 4)))
        place = next((n for n, letter in enumerate(own.text) if letter.lower() == item.accelerates.lower()), 0)
        return own.start + place, item.opening
