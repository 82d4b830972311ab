"""A sentence's tgt tokens, each matched with the protected span or mark that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.protected import UNNUMBERED
from torch_smt.text.pipeline.tokens import RawToken
from torch_smt.text.words import GLUE, bare


@dataclass(frozen=True)
class Output:
    """What the search gave for a sentence. Src places count that sentence's tokens."""

    forms: list[str]
    links: list[list[int]]  # by tgt token
    origins: list[int]  # where each one's src phrase starts


@dataclass(slots=True)
class Cell:
    """A tgt token on its way to the text."""

    form: str
    text: str
    links: list[int]
    origin: int
    source: RawToken | None = None  # what it must come out as
    start: int = 0
    end: int = 0

    @property
    def is_word(self) -> bool:
        return self.source is None and self.text[:1].isalpha()


def _role(form: str) -> str:
    return mark_form(form) or form.strip(GLUE)


def _matched_sources(cells: Sequence[Cell], tokens: Sequence[RawToken]) -> None:
    """Gives each protected span and mark the tgt token that stands for it: a linked one if there is one."""
    waiting = {place: _role(token.form) for place, token in enumerate(tokens) if token.is_protected or token.is_mark}
    for cell in cells if waiting else ():
        place = next((i for i in cell.links if waiting.get(i) == _role(cell.form)), None)
        if place is not None:
            cell.source, cell.links = tokens[place], [place]
            del waiting[place]
    for cell in (cell for cell in cells if waiting and cell.source is None):
        alike = [place for place, role in waiting.items() if role == _role(cell.form)]
        if alike:
            place = min(alike, key=lambda place: abs(place - cell.origin))
            cell.source, cell.links = tokens[place], [place]
            del waiting[place]
    # The search keeps these in order between phrases, but links inside one may be too vague to.
    ordered = [cell for cell in cells if cell.source and is_ordered(cell.source)]
    for cell, place in zip(ordered, sorted(cell.links[0] for cell in ordered)):
        cell.source, cell.links = tokens[place], [place]


def is_ordered(token: RawToken) -> bool:
    return token.is_protected and bool(UNNUMBERED.search(token.text))


def filled_cells(sentence: Sentence, output: Output) -> list[Cell]:
    """One for each tgt token."""
    cells = [
        Cell(form, bare(form), links, origin) for form, links, origin in zip(output.forms, output.links, output.origins)
    ]
    _matched_sources(cells, sentence.tokens)
    return cells
