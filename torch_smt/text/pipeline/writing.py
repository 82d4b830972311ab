"""One sentence's tgt tokens as text: protected spans filled in, marks paired, and the tgt language's habits."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from torch_smt.text.casing import Truecaser, is_upper_case
from torch_smt.text.pipeline.boundaries import Boundaries
from torch_smt.text.pipeline.cells import Cell
from torch_smt.text.pipeline.forms import CLASS_FORMS
from torch_smt.text.pipeline.line import Sentence
from torch_smt.text.pipeline.marks import CLOSING_QUOTE, OPENING_QUOTE, mark_form
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.pipeline.written import WrittenSentence
from torch_smt.text.words import GLUE, SPACE, bare, touch_by_default

_TERM = "｟term｠"
_COMMAS, _PAUSES = frozenset(",،፣，、"), (TRAILING | {*"，、"}) - {"…", "..."}


def _was_upper_case(token: RawToken) -> bool:
    return token.kind == Kind.WORD and len(token.text) > 1 and token.text.isupper() and not token.form.isupper()


def _opens_with_capital(tokens: Sequence[RawToken], usual: bool) -> bool:
    """The src's own first word decides, if it has a case."""
    first = next((token for token in tokens if token.kind not in (Kind.SYMBOL, Kind.OPENING, Kind.TAG)), None)
    letter = first.text[0] if first and not first.is_protected else ""
    return usual if letter.lower() == letter.upper() else letter.isupper()


def _touched(left: Cell, right: Cell, tokens: Sequence[RawToken]) -> bool:
    """Whether their src tokens touched in a way that the models cannot see, as in %sB or file(s)."""
    for i in right.links:
        if tokens[i].gap or i - 1 not in left.links:
            continue
        before, token = tokens[i - 1], tokens[i]
        if touch_by_default(before.text, token.text) or before.is_mark or before.text in TRAILING:
            continue
        if token.is_mark:
            return token.text in "([{"
        is_clitic = before.kind == Kind.WORD and before.form.endswith(GLUE)
        if (before.is_protected or token.is_protected) and token.text not in TRAILING and not is_clitic:
            return True
    return False


def _stray_commas(texts: Sequence[str]) -> set[int]:
    """The places of those that open a sentence, or that another pause follows, perhaps past a quotation mark."""
    if _COMMAS.isdisjoint(texts):
        return set()
    places = [place for place, text in enumerate(texts) if text != bare(CLOSING_QUOTE)]
    doubled = [place for place, following in pairwise(places) if texts[following] in _PAUSES]
    return {place for place in (0, *doubled) if texts[place] in _COMMAS}


def _without_stray_commas(cells: list[Cell], tokens: Sequence[RawToken]) -> list[Cell]:
    """They are left where the words between two pauses had no translation. A src with such commas keeps its own."""
    stray = _stray_commas([bare(cell.form) for cell in cells])
    if not stray or _stray_commas([bare(token.form) for token in tokens]):
        return cells
    return [cell for place, cell in enumerate(cells) if place not in stray or cell.source]


@dataclass(frozen=True)
class SentenceWriter:
    casing: Truecaser
    boundaries: Boundaries
    style: Style
    adds_quotes: bool  # whether the tgt text has quotation marks where the src has none
    drops_stops: bool  # and whether it has no full stops where the src has
    follows_stops: bool  # whether a src sentence that lacks one means to

    def _with_terms(self, cells: Sequence[Cell], tokens: Sequence[RawToken]) -> Iterator[Cell]:
        """A term comes out exactly as the user wrote it."""
        if all(token.kind != Kind.TERM for token in tokens):
            yield from cells
            return
        for origin, group in groupby(cells, lambda cell: cell.origin):
            members = list(group)
            if tokens[origin].kind == Kind.TERM:
                term = [cell for cell in members if origin in cell.links]
                members = [cell for cell in members if origin not in cell.links or cell is term[0]]
                for cell in term[:1]:
                    cell.form, cell.text, cell.source = _TERM, tokens[origin].translation, tokens[origin]
            yield from members

    def _with_paired_marks(self, cells: Iterable[Cell], tokens: Sequence[RawToken], is_closed: bool) -> list[Cell]:
        """Of the marks that the src lacks, only pairs of quotation marks stay. `is_closed` if one follows anyway."""
        allowed, kept, opening = self.adds_quotes and not any(token.is_mark for token in tokens), [], None
        for cell in cells:
            form = mark_form(cell.form)
            if cell.source and cell.source.is_mark:
                cell.form, cell.text = (
                    cell.source.form,
                    self.style.mark(cell.source.form, cell.source.text, cell.source.is_inner),
                )
            elif (
                form
                and cell.source is None
                and not any(tokens[i].text == cell.text and not tokens[i].is_mark for i in cell.links)
            ):
                if not allowed or form != (OPENING_QUOTE if opening is None else CLOSING_QUOTE):
                    continue
                cell.form, cell.text, opening = form, self.style.mark(form), cell if opening is None else None
            elif cell.form in CLASS_FORMS and cell.source is None:
                continue
            kept.append(cell)
        if opening and not any(cell.text[:1].isalnum() for cell in kept[kept.index(opening) :]):
            kept.remove(opening)
        elif opening and not is_closed:
            kept.append(Cell(CLOSING_QUOTE, self.style.mark(CLOSING_QUOTE), [], kept[-1].origin))
        return kept

    def _spell(self, cells: Sequence[Cell]) -> None:
        for place, cell in enumerate(cells):
            if cell.source and cell.source.is_protected:
                cell.text = cell.source.text
            elif cell.source is None and not mark_form(cell.form):
                following = cells[place + 1] if place + 1 < len(cells) else None
                if following and (following.is_word or following.form == _TERM):
                    cell.form = self.style.elision.before(cell.form, following.text)
                text = bare(cell.form)
                is_apostrophe = "'" in text and (len(text) > 1 or cell.form[0] == GLUE)
                cell.text = (
                    self.style.ellipsis
                    if text == "..."
                    else text.replace("'", self.style.apostrophe)
                    if is_apostrophe
                    else text
                )

    def _capitalize(self, cells: Sequence[Cell], tokens: Sequence[RawToken]) -> None:
        shouts, shouted = is_upper_case(tokens), {i for i, token in enumerate(tokens) if _was_upper_case(token)}
        for cell in cells if shouts or shouted else ():
            if cell.source is None and (shouts or not shouted.isdisjoint(cell.links)):
                cell.text = self.casing.upper(cell.text)
        forms = ["<" if cell.source and cell.source.kind == Kind.TAG else cell.form for cell in cells]
        for number, place in enumerate(self.casing.openers(forms, self.boundaries)):
            cell, quote = cells[place], cells[place - 1] if place and forms[place - 1] == OPENING_QUOTE else None
            usual = OPENING_QUOTE in self.casing.opens if quote and number else self.casing.capitalizes
            first = quote.links[0] + 1 if quote and quote.source else len(tokens) if number else 0
            if (cell.is_word or cell.form == _TERM) and _opens_with_capital(tokens[first : first + 4], usual):
                cell.text = self.casing.capitalized(cell.text)

    def _space(self, left: Cell, right: Cell, tokens: Sequence[RawToken]) -> str:
        if right.source and right.source.kind == Kind.TAG:
            return right.source.gap
        if left.source and left.source.kind == Kind.TAG:
            return "".join(token.gap for token in tokens[left.links[0] + 1 :][:1])
        if right.form.startswith(GLUE):
            return "" if right.form.endswith(GLUE) else self.style.space_before.get(right.form[1:], "")
        if left.form.endswith(GLUE) or _touched(left, right, tokens):
            return ""
        return self.style.space_between(left.text, right.text)

    def write(self, sentence: Sentence, filled: Sequence[Cell], is_closed: bool) -> WrittenSentence:
        tokens = sentence.tokens
        cells = self._with_paired_marks(
            self._with_terms(
                [Cell(cell.form, cell.text, cell.links, cell.origin, cell.source) for cell in filled], tokens
            ),
            tokens,
            is_closed,
        )
        cells = _without_stray_commas(cells, tokens)
        is_open = self.follows_stops and (tokens[-1].kind != Kind.SYMBOL)
        if (self.drops_stops or is_open) and len(cells) > 1 and cells[-1].text in ".。।" and cells[-1].source is None:
            cells.pop()
        self._spell(cells)
        self._capitalize(cells, tokens)
        parts: list[str] = []
        shown: list[Cell] = []
        size, is_spaced = 0, False
        for cell in cells:
            if cell.form == SPACE or not cell.text:
                is_spaced = True
                continue
            space = "" if not shown else " " if is_spaced else self._space(shown[-1], cell, tokens)
            cell.start, cell.end = size + len(space), size + len(space) + len(cell.text)
            parts += [space, cell.text]
            shown.append(cell)
            size, is_spaced = cell.end, False
        return WrittenSentence(sentence, "".join(parts), shown)
