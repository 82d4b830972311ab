"""Which two columns of a table, or fields of a record, hold the pair.

The user's flags decide, then the languages that the rows declare, then titles that fit what their columns hold.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

from torch_smt.formats.contents import Column
from torch_smt.formats.languages import OtherLanguage, choose_languages, find_language
from torch_smt.formats.layout import Layout
from torch_smt.formats.titles import Titles
from torch_smt.runtime.errors import SmtError, require

_MOST_COLUMNS = 300


@dataclass(frozen=True)
class Choice:
    src: int
    tgt: int  # one past the last, if the table is yet to get it
    declaring: tuple[int, int] | None = None  # the columns that name each row's languages
    languages: tuple[str, str] = ("", "")  # those to read, if so

    def places(self, cells: Sequence[str]) -> tuple[int, int] | None:
        """Of this row's src and tgt; None if it is in other languages."""
        if not self.declaring:
            return self.src, self.tgt
        own = [cells[place] for place in self.declaring]
        if not any(own):
            return self.src, self.tgt
        order = tuple(find_language(wanted, own, other) for wanted, other in (self.languages, self.languages[::-1]))
        return (self.src, self.tgt) if order in ((0, 1), (0, 0)) else (self.tgt, self.src) if order == (1, 0) else None


class _Chooser:
    def __init__(self, titles: Sequence[str], rows: Sequence[Sequence[str]], layout: Layout, where: str) -> None:
        self.layout, self.where, self.titles = layout, where, Titles(titles[:_MOST_COLUMNS])
        self.names, self.width = titles, max(map(len, [titles, *rows]))
        self.columns = [Column(rows, place) for place in range(min(self.width, _MOST_COLUMNS))]
        self.declaring = self._declaring()
        self.texts = [n for n, column in enumerate(self.columns) if column.is_text and n not in (self.declaring or ())]
        self.languages = {place: code for place, code in self.titles.languages.items() if self._is_language(place)}

    def _is_language(self, place: int) -> bool:
        """`id` and `no` number the rows more often than they are Indonesian and Norwegian."""
        is_asked = any(code and find_language(code, [self.titles.languages[place]]) == 0 for code in self.layout.asked)
        if is_asked or self.titles.plain[place] not in ("id", "no", "nr"):
            return True
        column, is_alone = self.columns[place], self.width == 2 and not self.layout.may_lack_tgt
        return (column.is_text or not column.filled) if is_alone else column.is_text and not column.is_one_word

    def _declaring(self) -> tuple[int, int] | None:
        """`source` and `target` may hold languages too, if they hold few."""
        for src, tgt in (*product(*self.titles.language_roles), *product(*self.titles.roles)) if self.width > 3 else ():
            are_few = all(2 * self.columns[n].distinct <= len(self.columns[n].filled) for n in (src, tgt))
            is_titled = src in self.titles.language_roles[0]
            if (is_titled or are_few) and self.columns[src].names_languages and self.columns[tgt].names_languages:
                return src, tgt
        return None

    def doubt(self, cause: str) -> SmtError:
        flag = "--terms-columns or --dictionary-columns" if self.layout.is_word_list else "--columns"
        return SmtError(f"{self.where}: {cause}; name the src and tgt columns with {flag} A,B")

    def name(self, place: int) -> str:
        return self.names[place] if place < len(self.names) and self.names[place] else f"column {place + 1}"

    def as_asked(self) -> tuple[int, int]:
        known, places = [title.strip().casefold() for title in self.names], []
        for column in self.layout.columns:
            if isinstance(column, str) and column.casefold() not in known:
                raise SmtError(
                    f"{self.where}: no column is titled {column!r}" + f", only {', '.join(self.names)}" * bool(known)
                )
            places.append(known.index(column.casefold()) if isinstance(column, str) else column - 1)
            last = self.width + (self.layout.may_lack_tgt and len(places) == 2)
            require(
                0 <= places[-1] < last, f"{self.where}: there is no column {column}; they run from 1 to {self.width}"
            )
        require(places[0] != places[1], f"{self.where}: src and tgt are the same column")
        return places[0], places[1]

    def by_languages(self) -> tuple[int, int]:
        places, codes, asked = list(self.languages), list(self.languages.values()), self.layout.asked
        stated = next((self.languages[place] for place in self.titles.roles[0] if place in self.languages), "")
        src, tgt = (places[number] for number in choose_languages(codes, asked, self.where, stated))
        if len(set(codes)) > 2 and not all(asked):
            self.layout.say(f"{self.where}: has {', '.join(codes)}; --src-lang and --tgt-lang choose among them", True)
        own, crossed = (
            [self.columns[place].share_in_script(self.languages[titled]) for place, titled in zip((src, tgt), order)]
            for order in ((src, tgt), (tgt, src))
        )
        if max(own) < 0.3 < 0.7 < min(crossed):
            raise self.doubt(f"{self.name(src)} and {self.name(tgt)} are each in the other's script")
        return src, tgt

    def _candidates(self, side: int) -> list[int]:
        """The columns titled as that side's language, or else as that side, or else as the one language there is."""
        wanted, other = self.layout.asked[side], self.layout.asked[1 - side]
        if wanted and (number := find_language(wanted, list(self.languages.values()), other)) is not None:
            return [list(self.languages)[number]]
        titled = [place for place in self.titles.roles[side] if place not in (self.declaring or ())]
        return titled or (
            [] if wanted else [place for place in self.languages if place not in self.titles.roles[1 - side]]
        )

    def by_titles(self) -> tuple[int, int] | None:
        sources, targets = self._candidates(0), self._candidates(1)
        pairs = [(src, tgt) for src, tgt in product(sources, targets) if src != tgt]
        if not pairs:
            return (sources[0], self.width) if len(sources) == 1 and self.layout.may_lack_tgt else None
        fitting = [(src, tgt) for src, tgt in pairs if self.columns[src].fits(self.columns[tgt])]
        if (
            not fitting
            and len(pairs) == 1
            and (set(self.texts) <= {*pairs[0]} or self.titles.plain[pairs[0][0]] == "src")
        ):
            return pairs[0]
        if not fitting:
            raise self.doubt(f"{self.name(pairs[0][0])} and {self.name(pairs[0][1])} do not look like translations")
        fitting = [pair for pair in fitting if self.titles.go_together(*pair)] or fitting
        if len(fitting) > 1:
            raise self.doubt(
                f"{', '.join(map(self.name, sorted({n for pair in fitting for n in pair})))} could hold the pair"
            )
        return fitting[0]

    def by_contents(self) -> tuple[int, int]:
        columns, texts = self.columns, self.texts
        if len(texts) == 1 and self.names and not self.layout.may_lack_tgt and all(column.filled for column in columns):
            raise self.doubt(f"only {self.name(texts[0])} holds text")
        if len(texts) < 2:
            return (texts[0], texts[0] + 1) if texts and self.layout.may_lack_tgt else (0, 1)
        fitting = (pair for pair in combinations(texts, 2) if columns[pair[0]].fits(columns[pair[1]]))
        src, tgt = texts[:2] if self.layout.is_word_list else next(fitting, texts[:2])
        rivals = [place for place in texts if place not in (src, tgt) and columns[place].follows(columns[src])]
        if rivals and not self.layout.is_word_list:
            raise self.doubt(f"{', '.join(map(self.name, sorted((src, tgt, *rivals))))} could hold the pair")
        return src, tgt

    def choose(self) -> tuple[int, int]:
        asked, codes = self.layout.asked, list(self.languages.values())
        if self.layout.columns:
            return self.as_asked()
        lacks = any(code and find_language(code, codes) is None for code in asked)
        is_open = lacks and (self.layout.may_lack_tgt or bool(self.titles.roles[0]))
        has_roles = all(set(places) - {*self.languages} for places in self.titles.roles)
        if len(set(codes)) > 1 and not is_open and (any(asked) or not has_roles):
            return self.by_languages()
        return self.by_titles() or (self.by_languages() if len(set(codes)) > 1 else self.by_contents())


def choose_columns(titles: Sequence[str], rows: Sequence[Sequence[str]], layout: Layout, where: str) -> Choice:
    """`titles` is empty if there is no header. `rows` are a sample."""
    chooser = _Chooser(titles, rows, layout, where)
    src, tgt = chooser.choose()
    choice, layout.found = Choice(src, tgt), [chooser.languages.get(src), chooser.languages.get(tgt)]
    for wanted, own in zip(layout.asked, layout.found) if not layout.columns else ():
        if wanted and own and find_language(wanted, [own]) is None:
            raise OtherLanguage(f"{where}: has no language {wanted}, only {', '.join(chooser.languages.values())}")
    if chooser.declaring and not layout.columns:
        declared = Counter(filter(all, zip(*(chooser.columns[place].cells for place in chooser.declaring))))
        offered = list(dict.fromkeys(code for pair, _ in declared.most_common() for code in pair))
        if len(offered) > 1:
            require(
                len(offered) == 2 or all(layout.asked),
                f"{where}: the rows are in {', '.join(offered)}: choose with --src-lang and --tgt-lang",
            )
            first, second = (offered[number] for number in choose_languages(offered, layout.asked, where))
            layout.found = [first, second]
            choice = Choice(src, tgt, chooser.declaring, (layout.asked[0] or first, layout.asked[1] or second))
    if choice.declaring:
        layout.say(f"{where}: reading {' to '.join(choice.languages)} from {chooser.name(src)} and {chooser.name(tgt)}")
    elif titles or chooser.width > 2:
        layout.say(f"{where}: src is {chooser.name(src)}, and tgt {chooser.name(tgt)}")
    return choice
