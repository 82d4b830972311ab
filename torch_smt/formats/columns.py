"""Chooses the two columns of a table, or fields of a record, that hold the pair.

The user's flags decide first, then the titles, and last what the columns hold. Whatever was chosen without a flag
must look like a pair, and must not be labels that stand beside sentences. Any doubt is a refusal that names the flag.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from statistics import StatisticsError, correlation, fmean

import regex

from torch_smt.formats.ids import VERSE, IdColumns
from torch_smt.formats.languages import (
    OtherLanguage,
    choose_languages,
    find_language,
    find_only_language,
    is_variety,
    usual_script,
)
from torch_smt.formats.layout import Layout, NotPairs
from torch_smt.formats.titles import SRC, TGT, read_title
from torch_smt.runtime.errors import SmtError, require
from torch_smt.text.language_tags import declared_tag, is_common, is_registered, language_tag
from torch_smt.text.words import UNSPACED

MOST_COLUMNS = 300
_NOT_TEXT = re.compile(
    rf"""[\w.:#/+-]*\d[\w.:/%-]*                # a key with a digit
    | [\d\s.,:/%+-]*                            # a number or a date
    | [^\W_]+(?:[._]+[^\W_]+)+                  # a key such as menu.open
    | \w+://\S+                                 # an address
    | (?-x:{VERSE.pattern})
    """,
    re.ASCII | re.VERBOSE,
)
_LONGEST_KEY = 100
_FRACTION = re.compile(r"-?\d*[.,]\d+")
_SCRIPT_CLASSES = {"Hans": r"\p{Han}", "Hant": r"\p{Han}", "Jpan": r"\p{Han}\p{Hira}\p{Kana}", "Kore": r"\p{Hang}"}
_USUAL_ROLES = (("src", "tgt"), ("src", "trg"), ("source", "target"), ("msgid", "msgstr"), ("input", "output"))
_MOSTLY = 0.9
_ROWS_TO_CORRELATE = 20
_LEAST_CORRELATION = 0.3


def _is_one_word(cell: str) -> bool:
    return " " not in cell and cell[-1] not in ".!?" and not UNSPACED.search(cell)


class Column:
    """A column's title, and what a sample of its cells shows."""

    def __init__(self, place: int, title: str, rows: Sequence[Sequence[str]]) -> None:
        self.place = place
        self.title = read_title(title)
        self.name = title or f"column {place + 1}"
        self.cells = [row[place] if place < len(row) else "" for row in rows]
        self.filled = [cell for cell in self.cells if cell]
        self.distinct = len(set(self.filled))

    @cached_property
    def is_text(self) -> bool:
        keys = sum(len(cell) <= _LONGEST_KEY and bool(_NOT_TEXT.fullmatch(cell)) for cell in self.filled)
        return keys < _MOSTLY * len(self.filled)

    @cached_property
    def is_one_word(self) -> bool:
        return all(map(_is_one_word, self.filled))

    @property
    def is_constant(self) -> bool:
        return len(self.filled) > 1 and self.distinct <= max(1, len(self.filled) / 10)

    @property
    def holds_sentences(self) -> bool:
        return self.is_text and not self.is_one_word and not self.is_constant

    @property
    def holds_keys(self) -> bool:
        """Says whether each row has a number or a key of its own there. A fraction is a score."""
        if self.is_text or self.distinct < _MOSTLY * len(self.cells):
            return False
        return not any(_FRACTION.fullmatch(cell) for cell in self.filled)

    @cached_property
    def holds_languages(self) -> bool:
        tags = (language_tag(cell) for cell in set(self.filled))
        return bool(self.filled) and all(tag and is_registered(tag) for tag in tags)

    @cached_property
    def size(self) -> float:
        """The mean length in bytes, plus a little, since short texts vary more."""
        return fmean([len(cell.encode(errors="replace")) for cell in self.filled] or [0]) + 4

    def is_label_for(self, other: "Column") -> bool:
        if other.is_text and not self.is_text:
            return True
        if self.is_constant and len(self.filled) > 2 and other.distinct >= 3 * self.distinct:
            return True
        times_longer = 2 if self.is_one_word and not other.is_one_word else 5
        return other.size > times_longer * self.size

    def fits(self, other: "Column") -> bool:
        """Says whether the two could be translations of each other. An empty column fits any."""
        if not self.filled or not other.filled:
            return True
        return not self.is_label_for(other) and not other.is_label_for(self)

    def follows(self, other: "Column") -> bool:
        """Says whether it fits the other, is mostly filled, and is long in the same rows."""
        both = [(len(mine), len(theirs)) for mine, theirs in zip(self.cells, other.cells) if mine and theirs]
        if 2 * len(both) <= len(other.filled) or not self.fits(other):
            return False
        try:
            return len(both) < _ROWS_TO_CORRELATE or correlation(*zip(*both)) > _LEAST_CORRELATION
        except StatisticsError:  # all the cells are of one length
            return False

    def share_in_script(self, language: str) -> float:
        """Returns the share of its letters that are in the language's script."""
        script = usual_script(language)
        letters = regex.sub(r"\P{L}", "", "".join(self.filled)[:20_000])
        try:
            in_script = regex.findall("[" + _SCRIPT_CLASSES.get(script, rf"\p{{{script}}}") + "]", letters)
        except regex.error:
            return 0.0
        return len(in_script) / max(1, len(letters))


@dataclass(frozen=True)
class Choice:
    src: int
    tgt: int  # one past the last column, if the table is yet to get it
    others: tuple[int, ...] = ()  # the columns in further languages
    declaring: tuple[int, int] | None = None  # the columns that name each row's languages
    languages: tuple[str, str] = ("", "")  # those to read, if there are such columns
    ids: IdColumns = field(default_factory=IdColumns)

    def places(self, cells: Sequence[str]) -> tuple[int, int] | None:
        """Returns the places of this row's src and tgt, or None if the row is in other languages."""
        if not self.declaring:
            return self.src, self.tgt
        declared = [declared_tag(cells[place]) or "" for place in self.declaring]
        src = find_language(self.languages[0], declared, self.languages[1])
        tgt = find_language(self.languages[1], declared, self.languages[0])
        if not any(declared) or (src == 0 and tgt is not None):
            return self.src, self.tgt
        return (self.tgt, self.src) if (src, tgt) == (1, 0) else None


def doubt(where: str, cause: str, layout: Layout) -> SmtError:
    flag = "--terms-columns or --dictionary-columns" if layout.is_word_list else "--columns"
    return SmtError(f"{where}: {cause}; name the src and tgt columns with {flag} A,B")


class _Chooser:
    def __init__(self, titles: Sequence[str], rows: Sequence[Sequence[str]], layout: Layout, where: str) -> None:
        self.layout = layout
        self.where = where
        self.titles = titles
        self.width = max(map(len, [titles, *rows]))
        padded = [*titles, *[""] * (self.width - len(titles))]
        self.columns = [Column(place, title, rows) for place, title in enumerate(padded[:MOST_COLUMNS])]
        self.new_column = Column(self.width, "", [])
        self.declaring = self._declaring_columns()
        self.usable = [column for column in self.columns if column not in (self.declaring or ())]
        self.languages = {column: str(column.title.language) for column in self.usable if self._is_language(column)}
        self.texts = [
            column
            for column in self.usable
            if column.is_text and (column in self.languages or not column.title.is_note)
        ]

    def _is_language(self, column: Column) -> bool:
        title = column.title
        if not title.language:
            return False
        is_asked = title.is_asked(self.layout.asked)
        if not title.is_note:
            return is_asked or title.role is not None or is_registered(title.language)
        # `id` and `no` number the rows more often than they are Indonesian and Norwegian.
        if column.filled and not column.is_text:
            return False
        others = [other.title for other in self.columns if other is not column]
        is_second_of_two = len(others) == 1 and bool(others[0].language) and not self.layout.may_lack_tgt
        return is_asked or (is_common(title.language) and (is_second_of_two or not column.is_one_word))

    def _declaring_columns(self) -> tuple[Column, Column] | None:
        """Returns the two columns that give each row's languages, if the table has them beside its text."""
        if self.width < 4:
            return None
        by_title = [[column for column in self.columns if column.title.declares == side] for side in (SRC, TGT)]
        candidates = list(product(*by_title))
        if not self.layout.is_word_list and sum(column.holds_sentences for column in self.columns) >= 2:
            candidates += combinations([column for column in self.columns if column.holds_languages], 2)
        return next(((src, tgt) for src, tgt in candidates if src.holds_languages and tgt.holds_languages), None)

    def _doubt(self, columns: Sequence[Column], cause: str) -> SmtError:
        names = [column.name for column in sorted(set(columns), key=lambda column: column.place)]
        return doubt(self.where, f"{', '.join(names[:-1])} and {names[-1]} {cause}", self.layout)

    def _lacks(self, language: str | None) -> OtherLanguage:
        return OtherLanguage(f"{self.where}: has no language {language}, only {', '.join(self.languages.values())}")

    def place_of(self, wanted: int | str, side: int) -> int:
        """Returns the place of a column that the user has named or numbered."""
        if isinstance(wanted, int):
            last = self.width + 1 if self.layout.may_lack_tgt and side == TGT else self.width
            require(1 <= wanted <= last, f"{self.where}: there is no column {wanted}; they run from 1 to {self.width}")
            return wanted - 1
        known = [title.strip().casefold() for title in self.titles]
        listed = f", only {', '.join(self.titles)}" if known else ""
        require(wanted.casefold() in known, f"{self.where}: no column is titled {wanted!r}{listed}")
        return known.index(wanted.casefold())

    def _candidates(self, side: int) -> list[Column]:
        """Returns the column in that side's language, or else those that are titled as that side."""
        columns, tags = list(self.languages), list(self.languages.values())
        wanted, other = self.layout.asked[side], self.layout.asked[1 - side]
        if wanted and (found := find_only_language(wanted, tags, other, self.where)) is not None:
            return [columns[found]]
        taken = find_language(other, tags, wanted) if other else None
        titled = [column for column in self.usable if column.title.role == side]
        titled = [column for column in titled if taken is None or column is not columns[taken]]
        if len(set(tags)) > 1:
            # Beside two languages, a `source` or a `reference` mostly says where the pair is from.
            titled = [one for one in titled if one in columns or (one.holds_sentences and one.follows(columns[0]))]
        return titled

    def _by_titles(self) -> tuple[Column | None, Column | None]:
        """Returns the column that the titles give to each side, or None where they give none."""
        sources, targets = self._candidates(SRC), self._candidates(TGT)
        pairs = [(src, tgt) for src, tgt in product(sources, targets) if src is not tgt]
        if len(pairs) > 1:
            pairs = [(src, tgt) for src, tgt in pairs if src.fits(tgt)] or pairs
            roles = [(src.title.words.partition(" ")[0], tgt.title.words.partition(" ")[0]) for src, tgt in pairs]
            pairs = [pair for pair, named in zip(pairs, roles) if named in _USUAL_ROLES] or pairs
        if len(pairs) > 1:
            raise self._doubt([column for pair in pairs for column in pair], "could hold the pair")
        if pairs:
            return pairs[0]
        return self._by_languages(sources[0] if len(sources) == 1 else None, targets[0] if len(targets) == 1 else None)

    def _by_languages(self, src: Column | None, tgt: Column | None) -> tuple[Column | None, Column | None]:
        """Gives the open sides the columns in the languages that are left. The first column of a language counts."""
        asked = self.layout.asked
        taken = {self.languages.get(column) for column in (src, tgt) if column}
        free: dict[str, Column] = {}
        for column, tag in self.languages.items():
            if tag not in taken:
                free.setdefault(tag, column)
        if not free or (src and asked[TGT] and self.layout.may_lack_tgt):
            return src, tgt
        for found, wanted in zip((src, tgt), asked):
            may_be_added = self.layout.may_lack_tgt and len(free) == 1 and wanted != asked[SRC]
            if wanted and not found and not may_be_added:
                raise self._lacks(wanted)
        if not src and not tgt and len(free) == 1:
            return next(iter(free.values())), None

        known = src or tgt
        known_tag = self.languages.get(known, "x-unnamed") if known else None
        if known and known_tag:
            free = {known_tag: known, **free}
        settled = (known_tag, None) if src else (None, known_tag)
        first, second = choose_languages(list(free), settled, self.where)
        return list(free.values())[first], list(free.values())[second]

    def _partner_of(self, known: Column) -> Column:
        """Returns the other side's column, if the titles name only one side."""
        rest = [column for column in self.usable if column is not known and column not in self.languages]
        texts = [column for column in rest if column in self.texts]
        if self.layout.may_lack_tgt:
            empty = [column for column in rest if not column.filled and not column.title.is_note]
            untitled = [column for column in texts + empty if not column.title.text and column.place > known.place]
            # An empty column under a code that we do not know, such as `qaa`, waits for the translations too.
            coded = [column for column in empty if column.title.is_bare_code and not self.layout.asked[TGT]]
            return next((column for column in untitled + coded if column.fits(known)), self.new_column)
        fitting = [column for column in texts if column.fits(known)]
        if len(fitting) > 1:
            raise self._doubt([known, *fitting], "could hold the pair")
        if not fitting:
            raise NotPairs(str(doubt(self.where, f"only {known.name} holds text", self.layout)))
        return fitting[0]

    def _after(self, column: Column) -> Column:
        return [*self.columns, self.new_column][column.place + 1]

    def _by_contents(self) -> tuple[Column, Column]:
        texts = self.texts
        if len(texts) < 2:
            if texts and self.layout.may_lack_tgt:
                return texts[0], self._after(texts[0])
            if self.titles and all(column.filled for column in self.columns) and (texts or self.width > 2):
                raise NotPairs(str(doubt(self.where, "two columns of text are not to be found", self.layout)))
            return self.columns[0], self._after(self.columns[0])
        if self.layout.is_word_list:
            return texts[0], texts[1]
        sentences = [column for column in texts if column.holds_sentences]
        last = texts[-1]
        if self.layout.may_lack_tgt and sentences == [last] and all(one.is_label_for(last) for one in texts[:-1]):
            return last, self._after(last)
        candidates = sentences if len(sentences) > 1 else texts
        fitting = ((src, tgt) for src, tgt in combinations(candidates, 2) if src.fits(tgt))
        src, tgt = next(fitting, (candidates[0], candidates[1]))
        rivals = [column for column in candidates if column not in (src, tgt) and column.follows(src)]
        if rivals or (len(texts) > 2 and not src.fits(tgt)):
            raise self._doubt([src, tgt, *rivals] if rivals else texts, "could hold the pair")
        return src, tgt

    def _check(self, src: Column, tgt: Column) -> None:
        """Refuses columns that their titles chose, if their cells say otherwise."""
        for column, wanted in zip((src, tgt), self.layout.asked):
            if wanted and column in self.languages and not is_variety(wanted, self.languages[column]):
                raise self._lacks(wanted)
        rest = [column for column in self.texts if column not in (src, tgt) and column not in self.languages]
        if rest and not src.fits(tgt):
            raise self._doubt([src, tgt], "do not look like translations")
        has_labels = any(column.filled and not column.holds_sentences for column in (src, tgt))
        if has_labels and not self.layout.is_word_list:
            sentences = [column for column in (src, tgt, *rest) if column.holds_sentences]
            if len(sentences) > 1:
                raise self._doubt([src, tgt], f"do not look like translations, as {sentences[-1].name} does")
        if src in self.languages and tgt in self.languages:
            own = [column.share_in_script(self.languages[column]) for column in (src, tgt)]
            if max(own) < 0.3:
                crossed = src.share_in_script(self.languages[tgt]), tgt.share_in_script(self.languages[src])
                if min(crossed) > 0.7:
                    raise self._doubt([src, tgt], "are each in the other's script")

    def choose(self) -> tuple[Column, Column]:
        src, tgt = self._by_titles()
        if src is None:
            if tgt is None:
                return self._by_contents()
            src = self._partner_of(tgt)
            if src is self.new_column:
                if self.languages and self.layout.asked[SRC]:
                    raise self._lacks(self.layout.asked[SRC])
                raise doubt(self.where, "no column is titled as the src", self.layout)
        if tgt is None:
            tgt = self._partner_of(src)
        self._check(src, tgt)
        return src, tgt

    def id_columns(self, src: int, tgt: int) -> IdColumns:
        """Returns those that the titles name. Else the id is a column of keys that has no title, before the text."""
        taken = {src, tgt, *(column.place for column in self.languages)}
        # A `reference` may also be a second translation.
        taken.update(one.place for one in self.columns if one.title.role is not None and one.holds_sentences)
        titled = IdColumns.by_titles(self.titles[:MOST_COLUMNS], taken)
        keys = [column for column in self.columns[: min(src, tgt)] if not column.title.text and column.holds_keys]
        return IdColumns((keys[0].place,), titled.document) if keys and not titled.id else titled

    def declared_languages(self) -> tuple[str, str] | None:
        """Returns the two to read among the languages that the rows declare."""
        if not self.declaring:
            return None
        rows = Counter(zip(self.declaring[0].cells, self.declaring[1].cells))
        tags = (declared_tag(cell) for cells, _ in rows.most_common() if all(cells) for cell in cells)
        offered = list(dict.fromkeys(tag for tag in tags if tag))
        if len(offered) < 2:
            return None
        src, tgt = choose_languages(offered, self.layout.asked, self.where)
        return offered[src], offered[tgt]


def choose_columns(titles: Sequence[str], rows: Sequence[Sequence[str]], layout: Layout, where: str) -> Choice:
    """Chooses from a sample of the rows, and notes the languages in `layout`. A table with no header has no titles."""
    chooser = _Chooser(titles, rows, layout, where)
    languages = {column.place: tag for column, tag in chooser.languages.items()}
    if layout.columns:
        src, tgt = (chooser.place_of(wanted, side) for side, wanted in enumerate(layout.columns))
        require(src != tgt, f"{where}: src and tgt are the same column")
    else:
        src, tgt = (column.place for column in chooser.choose())
    layout.found = languages.get(src), languages.get(tgt)
    others = tuple(place for place, tag in languages.items() if tag not in layout.found)
    names = [titles[place] if place < len(titles) and titles[place] else f"column {place + 1}" for place in (src, tgt)]

    ids = chooser.id_columns(src, tgt)
    declared = None if layout.columns else chooser.declared_languages()
    if declared and chooser.declaring:
        layout.found = declared
        layout.say(f"{where}: reading {declared[0]} to {declared[1]} from {names[0]} and {names[1]}")
        declaring = chooser.declaring[0].place, chooser.declaring[1].place
        wanted = layout.asked[0] or declared[0], layout.asked[1] or declared[1]
        return Choice(src, tgt, others, declaring, wanted, ids)
    if titles or chooser.width > 2:
        layout.say(f"{where}: src is {names[0]}, and tgt {names[1]}")
    return Choice(src, tgt, others, ids=ids)
