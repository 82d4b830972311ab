"""One sentence's tgt tokens as text: protected spans filled in, marks paired, and the tgt language's habits."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import regex

from torch_smt.text.casing import Truecaser, is_upper_case
from torch_smt.text.pipeline.cells import Cell
from torch_smt.text.pipeline.forms import CLASS_FORMS
from torch_smt.text.pipeline.line import ParsedLine, Sentence
from torch_smt.text.pipeline.marks import CLOSING_QUOTE, OPENING_QUOTE, mark_form
from torch_smt.text.pipeline.markup import PlainLine
from torch_smt.text.pipeline.placing import WrittenSentence
from torch_smt.text.pipeline.protected import JOINED_PLACEHOLDERS, PLACEHOLDER
from torch_smt.text.pipeline.quantities import with_whole_quantities
from torch_smt.text.pipeline.tokens import TRAILING, Kind, RawToken
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.words import GLUE, SPACE, bare, touch_by_default

TERM = "｟term｠"
COMMAS = frozenset(",،፣，、")
PAUSES = (TRAILING | COMMAS) - {"…", "..."}
_FULL_STOPS = frozenset(".。।")
_PLACEHOLDER = regex.compile(PLACEHOLDER)
_IDENTIFIER = regex.compile(r"\w[\w+#×]*")
_OPEN_NAME = regex.compile(r"[$%][A-Za-z_]{3}\w*")
_OPEN_ENDED = (Kind.CODE, Kind.SYNTAX)
"""Anything that touches such a span may be read as a part of it."""
_FEW_A_LINE = 0.05


def _with_terms(cells: Sequence[Cell], tokens: Sequence[RawToken]) -> Iterator[Cell]:
    """Makes one cell of each term's tokens, which comes out exactly as the user wrote it."""
    for origin, phrase in groupby(cells, lambda cell: cell.origin):
        token = tokens[origin]
        is_written = False
        for cell in phrase:
            if token.kind != Kind.TERM or origin not in cell.links:
                yield cell
            elif not is_written:
                yield Cell(TERM, token.translation, cell.links, origin, token)
                is_written = True


def _is_closed(line: ParsedLine, sentence: Sentence) -> bool:
    """Whether a quotation mark that nothing opened follows the sentence."""
    place = bisect_left(line.edge_marks, sentence.end, key=lambda mark: mark.start)
    if place == len(line.edge_marks):
        return False
    mark = line.edge_marks[place]
    return mark.start == sentence.end and mark.form == CLOSING_QUOTE and not mark.is_paired


def _is_made_up_mark(cell: Cell, tokens: Sequence[RawToken]) -> bool:
    """Whether a cell is a bracket or a quotation mark that the src lacks, even as a plain symbol."""
    if cell.source or not mark_form(cell.form):
        return False
    return not any(tokens[i].text == cell.text and not tokens[i].is_mark for i in cell.links)


def _stray_commas(texts: Sequence[str]) -> set[int]:
    """Returns the places of commas that open a sentence, or that another pause follows, perhaps past a quote."""
    if COMMAS.isdisjoint(texts):
        return set()
    places = [place for place, text in enumerate(texts) if text != bare(CLOSING_QUOTE)]
    doubled = [place for place, following in pairwise(places) if texts[following] in PAUSES]
    return {place for place in (0, *doubled) if texts[place] in COMMAS}


def _without_stray_commas(cells: list[Cell], tokens: Sequence[RawToken]) -> list[Cell]:
    """They are left where the words between two pauses had no translation. A src with such commas keeps its own."""
    stray = _stray_commas([bare(cell.form) for cell in cells])
    if not stray or _stray_commas([bare(token.form) for token in tokens]):
        return cells
    return [cell for place, cell in enumerate(cells) if place not in stray or cell.source]


def _touched_in_src(left: Cell, right: Cell, tokens: Sequence[RawToken]) -> bool:
    """Whether two cells stand for src tokens that had nothing between them."""
    return any(not tokens[i].gap and i - 1 in left.links for i in right.links)


def _touches_unseen(left: Cell, right: Cell, tokens: Sequence[RawToken]) -> bool:
    """Whether their src tokens touched in a way that the models cannot see, as in %sB or file(s)."""
    for i in right.links:
        if tokens[i].gap or i - 1 not in left.links:
            continue
        before = tokens[i - 1]
        token = tokens[i]
        if touch_by_default(before.text, token.text) or before.is_mark or before.text in TRAILING:
            continue
        if token.is_mark:
            return token.text in "([{"
        is_clitic = before.kind == Kind.WORD and before.form.endswith(GLUE)
        if (before.is_protected or token.is_protected) and token.text not in TRAILING and not is_clitic:
            return True
    return False


def _takes_ending(span: RawToken, ending: str) -> bool:
    """Whether a protected span is still read as it was if that touches its end."""
    if _OPEN_NAME.fullmatch(span.text):
        return ending == "'"
    if span.kind == Kind.PLACEHOLDER:
        longer = _PLACEHOLDER.match(span.text + ending)
        return not longer or longer.end() <= len(span.text)
    if span.kind not in _OPEN_ENDED or (span.text[-1] in ")]}>`" and "://" not in span.text):
        return True
    return ending in ("-", "'") and bool(_IDENTIFIER.fullmatch(span.text) or JOINED_PLACEHOLDERS.fullmatch(span.text))


def _takes_beginning(span: RawToken, beginning: str) -> bool:
    if span.kind not in _OPEN_ENDED or beginning.endswith(("'", "¿", "¡")):
        return True
    return beginning == "-" and bool(_IDENTIFIER.fullmatch(span.text) or JOINED_PLACEHOLDERS.fullmatch(span.text))


def _with_spans_apart(cells: list[Cell], tokens: Sequence[RawToken]) -> list[Cell]:
    """Undoes the joints that would change a protected span, such as the hyphen of `https://example.com/docs-Datei`."""
    hyphens = set()
    for place, (left, right) in enumerate(pairwise(cells)):
        if not (left.source or right.source) or mark_form(left.form) or mark_form(right.form):
            continue
        if left.source and right.form.startswith(GLUE) and right.form[1:] not in TRAILING:
            joint = place + 1
            is_safe = _takes_ending(left.source, right.text[:1])
        elif right.source and left.form.endswith(GLUE):
            joint = place
            is_safe = _takes_beginning(right.source, left.text)
        else:
            continue
        if is_safe or _touched_in_src(left, right, tokens):
            continue
        cell = cells[joint]
        cell.form = GLUE + cell.text if cell.text in TRAILING else cell.text
        if cell.text == "-":
            hyphens.add(joint)
    return [cell for place, cell in enumerate(cells) if place not in hyphens]


def _escape_apostrophes(cells: Sequence[Cell], line: PlainLine) -> None:
    for place, cell in enumerate(cells):
        if "'" not in cell.text or (cell.source and cell.source.is_protected):
            continue
        following = cells[place + 1].text if place + 1 < len(cells) else "}"
        if line.apostrophe != "'":
            cell.text = cell.text.replace("'", line.apostrophe)
        elif cell.text.endswith("'") and following.startswith(("{", "}", "#")):  # ICU would read it as a quote
            cell.text += "'"


@dataclass(frozen=True)
class SentenceWriter:
    """Writes translations from the language of one tokeniser into that of another. Both are for raw text."""

    src: Tokenizer
    tgt: Tokenizer

    @property
    def adds_quotes(self) -> bool:
        """Whether the tgt text has quotation marks where the src has none."""
        return self.tgt.style.quotes_a_line > max(_FEW_A_LINE, 3 * self.src.style.quotes_a_line)

    def _with_paired_marks(self, cells: Sequence[Cell], line: ParsedLine, sentence: Sentence) -> list[Cell]:
        """Types the src's marks as the tgt text does. Of the marks that the src lacks, only pairs of quotes stay."""
        style = self.tgt.style
        may_quote = self.adds_quotes and not any(token.is_mark for token in sentence.tokens)
        kept: list[Cell] = []
        opened_at = None  # the place in `kept` of a quotation mark that is not closed yet
        for cell in cells:
            if cell.source and cell.source.is_mark:
                cell.form = cell.source.form
                cell.text = style.mark(cell.source.form, cell.source.text, cell.source.is_inner)
            elif _is_made_up_mark(cell, sentence.tokens):
                wanted = OPENING_QUOTE if opened_at is None else CLOSING_QUOTE
                if not may_quote or mark_form(cell.form) != wanted:
                    continue
                cell.form = wanted
                cell.text = style.mark(wanted)
                opened_at = len(kept) if opened_at is None else None
            elif cell.form in CLASS_FORMS and cell.source is None:
                continue
            kept.append(cell)
        if opened_at is None:
            return kept
        if not any(cell.text[:1].isalnum() for cell in kept[opened_at:]):
            del kept[opened_at]
        elif not _is_closed(line, sentence):
            kept.append(Cell(CLOSING_QUOTE, style.mark(CLOSING_QUOTE), [], kept[-1].origin))
        return kept

    def is_unwanted_stop(self, last_text: str, tokens: Sequence[RawToken]) -> bool:
        """Tells whether the translation of the src `tokens` should go without its last token."""
        if last_text not in _FULL_STOPS:
            return False
        src_stops = self.src.style.stops_a_line
        tgt_has_none = self.tgt.style.stops_a_line < 0.1 * src_stops
        src_left_it_out = src_stops > _FEW_A_LINE and tokens[-1].kind != Kind.SYMBOL
        return tgt_has_none or src_left_it_out

    def _spell(self, cells: Sequence[Cell], line: PlainLine) -> None:
        style = self.tgt.style
        for place, cell in enumerate(cells):
            if cell.source and cell.source.kind == Kind.NUMBER:
                cell.text = self.src.numbers.written(cell.source, line.text)
            elif cell.source and cell.source.is_protected:
                cell.text = cell.source.text
            elif cell.source is None and not mark_form(cell.form):
                following = cells[place + 1] if place + 1 < len(cells) else None
                if following and (following.is_word or following.form == TERM):
                    cell.form = style.elision.before(cell.form, following.text)
                cell.text = self.tgt.style.typed(cell.form)

    # Capitals

    @property
    def _src_casing(self) -> Truecaser:
        assert self.src.casing
        return self.src.casing

    @property
    def _tgt_casing(self) -> Truecaser:
        assert self.tgt.casing
        return self.tgt.casing

    def _is_shouted(self, token: RawToken) -> bool:
        """Whether a word was typed in capitals, though it is not usually."""
        is_in_capitals = token.text.isupper() and token.kind == Kind.WORD and len(token.text) > 1
        return is_in_capitals and not token.form.isupper() and self._src_casing.shows_case(token.text)

    def _follow_capitals(self, cells: Sequence[Cell], tokens: Sequence[RawToken]) -> None:
        """Puts into capitals the translation of a word or a sentence that was typed in them."""
        words = (token.text for token in tokens if token.kind == Kind.WORD)
        is_all_shouted = is_upper_case(tokens) and all(map(self._src_casing.shows_case, words))
        shouted = {place for place, token in enumerate(tokens) if self._is_shouted(token)}
        if not is_all_shouted and not shouted:
            return
        for cell in cells:
            if cell.source is None and (is_all_shouted or not shouted.isdisjoint(cell.links)):
                cell.text = self._tgt_casing.upper(cell.text)

    def opens_with_capital(self, tokens: Sequence[RawToken], usual: bool) -> bool:
        """The src's own first word decides, if its case means anything."""
        first = next((token for token in tokens if token.kind not in (Kind.SYMBOL, Kind.OPENING, Kind.WALL)), None)
        if first and not first.is_protected and self._src_casing.shows_case(first.text):
            return first.text[0].isupper()
        return usual

    def _capitalize_openers(self, cells: Sequence[Cell], tokens: Sequence[RawToken]) -> None:
        """Gives a capital to the first word of the sentence, and of a quotation or a later sentence inside it."""
        casing = self._tgt_casing
        forms = ["<" if cell.source and cell.source.kind == Kind.WALL else cell.form for cell in cells]
        for number, place in enumerate(casing.openers(forms, self.tgt.boundaries)):
            cell = cells[place]
            quote = cells[place - 1] if place and forms[place - 1] == OPENING_QUOTE else None
            if quote and quote.source:
                src_opening = tokens[quote.links[0] + 1 : quote.links[0] + 5]
            else:
                src_opening = tokens[:4] if number == 0 else []
            usual = OPENING_QUOTE in casing.opens if quote and number > 0 else casing.capitalizes
            if (cell.is_word or cell.form == TERM) and self.opens_with_capital(src_opening, usual):
                cell.text = casing.capitalized(cell.text)

    # Spaces

    def _space(self, left: Cell, right: Cell, tokens: Sequence[RawToken]) -> str:
        """Returns what parts two cells. A wall has on each side what it had in the src."""
        if right.source and right.source.kind == Kind.WALL:
            return right.source.gap
        if left.source and left.source.kind == Kind.WALL:
            following = left.links[0] + 1
            return tokens[following].gap if following < len(tokens) else ""
        if right.form.startswith(GLUE):
            return "" if right.form.endswith(GLUE) else self.tgt.style.space_before.get(right.form[1:], "")
        if left.form.endswith(GLUE) or _touches_unseen(left, right, tokens):
            return ""
        return self.tgt.style.space_between(left.text, right.text)

    def _joined(self, sentence: Sentence, cells: Sequence[Cell]) -> WrittenSentence:
        parts: list[str] = []
        shown: list[Cell] = []
        follows_space_token = False
        for cell in cells:
            if cell.form == SPACE or not cell.text:
                follows_space_token = True
                continue
            cell.start = 0
            if shown:
                space = " " if follows_space_token else self._space(shown[-1], cell, sentence.tokens)
                parts.append(space)
                cell.start = shown[-1].end + len(space)
            cell.end = cell.start + len(cell.text)
            parts.append(cell.text)
            shown.append(cell)
            follows_space_token = False
        return WrittenSentence(sentence, "".join(parts), shown)

    def write(self, line: ParsedLine, sentence: Sentence, filled: Sequence[Cell]) -> WrittenSentence:
        """Writes one of the line's sentences. The `filled` cells stay as they are."""
        tokens = sentence.tokens
        cells = [Cell(cell.form, cell.text, cell.links, cell.origin, cell.source) for cell in filled]

        # 1. Settle which cells there are, and their order.
        if any(token.kind == Kind.TERM for token in tokens):
            cells = list(_with_terms(cells, tokens))
        cells = self._with_paired_marks(cells, line, sentence)
        if any(token.is_protected for token in tokens):
            cells = with_whole_quantities(cells, tokens, self.src.numbers)
            cells = _with_spans_apart(cells, tokens)
        cells = _without_stray_commas(cells, tokens)
        if len(cells) > 1 and self.is_unwanted_stop(cells[-1].text, tokens) and not cells[-1].source:
            cells.pop()

        # 2. Give each cell its text.
        self._spell(cells, line.plain)
        self._follow_capitals(cells, tokens)
        self._capitalize_openers(cells, tokens)
        if line.plain.apostrophe != "'" or line.plain.is_icu_message:
            _escape_apostrophes(cells, line.plain)

        # 3. Put the spaces between them.
        return self._joined(sentence, cells)
