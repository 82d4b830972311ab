"""A sentence's tgt tokens, each matched with the protected span or mark that it stands for."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.protected import UNNUMBERED
from torch_smt.text.pipeline.tokens import Kind, RawToken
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


def is_ordered(token: RawToken) -> bool:
    """Whether a token must keep its turn among the others that are, since a program may fill them in by turn."""
    return token.is_protected and (token.kind == Kind.SYNTAX or bool(UNNUMBERED.search(token.text)))


def _role(form: str) -> str:
    return mark_form(form) or form.strip(GLUE)


def _take_nearest(places: list[int], origin: int) -> int:
    """Removes from those places, which are in order, the nearest to the origin, and returns it."""
    after = bisect_left(places, origin)
    neighbors = [number for number in (after - 1, after) if 0 <= number < len(places)]
    return places.pop(min(neighbors, key=lambda number: abs(places[number] - origin)))


def _match_sources(cells: Sequence[Cell], tokens: Sequence[RawToken]) -> None:
    """Gives each protected span and mark the tgt token that stands for it."""
    roles = {place: _role(token.form) for place, token in enumerate(tokens) if token.is_protected or token.is_mark}
    if not roles:
        return

    def match(cell: Cell, place: int) -> None:
        cell.source = tokens[place]
        cell.links = [place]

    # 1. A tgt token of the same role that is linked to it.
    for cell in cells:
        place = next((i for i in cell.links if roles.get(i) == _role(cell.form)), None)
        if place is not None:
            match(cell, place)
            del roles[place]

    # 2. Failing that, the nearest of the same role.
    waiting = defaultdict(list)
    for place, role in roles.items():
        waiting[role].append(place)
    for cell in cells:
        if roles and cell.source is None and waiting[_role(cell.form)]:
            match(cell, _take_nearest(waiting[_role(cell.form)], cell.origin))

    # 3. The search keeps the ordered ones in turn between phrases, but links inside one may be too vague to.
    ordered = [cell for cell in cells if cell.source and is_ordered(cell.source)]
    for cell, place in zip(ordered, sorted(cell.links[0] for cell in ordered)):
        match(cell, place)


def filled_cells(sentence: Sentence, output: Output) -> list[Cell]:
    """Returns a cell for each tgt token."""
    columns = zip(output.forms, output.links, output.origins)
    cells = [Cell(form, bare(form), links, origin) for form, links, origin in columns]
    _match_sources(cells, sentence.tokens)
    return cells
