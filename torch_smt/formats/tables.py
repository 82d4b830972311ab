"""Pairs from the rows of a table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from torch_smt.formats.columns import Choice, choose_columns
from torch_smt.formats.layout import Layout, Pairs, take_sample
from torch_smt.formats.rows import Row
from torch_smt.formats.titles import is_header
from torch_smt.runtime.errors import SmtError

_MOST_TITLE_ROWS = 10


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _opening_rows(sample: Sequence[Row], layout: Layout) -> tuple[int, list[str]]:
    """How many rows come before the pairs, and the header's cells if there is one."""
    first = list(islice((place for place, (_, cells) in enumerate(sample) if any(cells)), _MOST_TITLE_ROWS))
    full = [place for place in first if _filled(sample[place][1]) > 1]
    for place in full[:3] if layout.header is not False else ():
        # Rows above a header are titles if they are narrower than it, or set off from it by an empty row.
        sizes = [_filled(cells) for _, cells in sample[:place]]
        titled = all(size < _filled(sample[place][1]) for size in sizes) or not sizes[-1]
        if titled and (layout.header or is_header(sample[place][1], layout)):
            layout.say(f"{layout.at(sample[place][0])}: taken as the header")
            return place + 1, sample[place][1]
    above = [cells for _, cells in sample[: full[0] if full and not layout.may_lack_tgt else 0]]
    if any(map(any, above)) and (all(len(cells) < 2 for cells in above) or not any(above[-1])):
        layout.say(f"{layout.at(sample[first[0]][0])}: taken as a title, and skipped", warn=True)
        return len(above), []
    return 0, []


@dataclass(frozen=True)
class Table:
    header: Row | None
    rows: Iterator[Row]  # those after it, each at least `width` wide
    width: int
    choice: Choice


def open_table(rows: Iterator[Row], layout: Layout, separator: str) -> Table:
    sample = take_sample(rows, lambda row: any(row[1]))
    skipped, titles = _opening_rows(sample, layout)
    filled = [(line, cells) for line, cells in sample[skipped:] if any(cells)]
    widths = Counter(len(cells) for _, cells in filled)
    if not (titles or layout.may_lack_tgt) and max(widths, default=2) < 2:
        raise SmtError(f"{layout.at(filled[0][0])}: expected two columns, with a tab, ';' or ',' between")
    width = max(2, len(titles) or max(widths, key=widths.__getitem__, default=2))
    if layout.is_word_list and not titles:  # with commas or spaces, further cells could be parts of an entry
        width = max([2, *widths]) if separator not in (",", " ") else 2
    where = layout.at(sample[skipped - 1][0]) if titles else layout.name
    choice = choose_columns(titles, [cells[:width] for _, cells in filled], layout, where) if filled else Choice(0, 1)

    def checked() -> Iterator[Row]:
        short = []
        for line, cells in chain(sample[skipped:], rows):
            if any(cells[width:]):
                between = {"\t": "tabs", " ": "spaces"}.get(separator, repr(separator))
                cause = f"{len(cells)} cells, where the table has {width}"
                if layout.is_word_list:
                    cause = f"expected an entry and its translation, found {len(cells)} columns"
                raise SmtError(f"{layout.at(line)}: {cause}: quote text that holds {between}")
            if len(cells) < width:
                short += [line] if any(cells) and len(cells) <= max(choice.src, choice.tgt) else []
                cells = cells + [""] * (width - len(cells))
            yield line, cells
        if short and not layout.may_lack_tgt:
            layout.say(f"{layout.at(short[0])}: too few cells, so a side is empty ({len(short):,} such row(s))", True)

    return Table(sample[skipped - 1] if titles else None, checked(), width, choice)


def table_pairs(rows: Iterator[Row], layout: Layout, separator: str = "\t") -> Pairs:
    table = open_table(rows, layout, separator)
    for layout.line, cells in table.rows:
        places = table.choice.places(cells)
        yield (cells[places[0]], cells[places[1]] if places[1] < table.width else "") if places else ("", "")
