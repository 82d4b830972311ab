"""Which two columns of a table, or fields of a record, hold the pair."""

import re
from collections.abc import Sequence

from torch_smt.formats.languages import choose_languages, language_code
from torch_smt.formats.layout import Layout
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.progress import log

_SRC = r"src|source|original|input|msgid|term|word|text|sentence"
_TGT = r"tgt|trg|target|translation|translated|output|reference|msgstr"
_FILLER = r"text|sentence|segment|term|word|string|phrase|lang|language|side"
_ROLES = [
    re.compile(rf"(?:{words})(?: ?(?:{_FILLER}))?|(?:{_FILLER}) ?{number}") for number, words in ((1, _SRC), (2, _TGT))
]
_AROUND_LANGUAGE = re.compile(rf"^(?:{_SRC}|{_TGT})[ _:-]*\(?|[ _(-]+(?:{_SRC}|{_TGT})\)?$|\)$", re.IGNORECASE)
_NOT_TEXT = re.compile(r"[\w.:#/+-]*\d[\w.:/%-]*|[\d\s.,:/%+-]*|\w+(?:[._]\w+)+")
_LONGEST_TITLE = 60


def _language(title: str) -> str | None:
    if len(title) > _LONGEST_TITLE:
        return None
    return language_code(title) or language_code(_AROUND_LANGUAGE.sub("", title.strip()))


def _titled(titles: Sequence[str]) -> tuple[dict[int, str], list[int]]:
    """The columns named for a language, and those named as src and tgt if there are both."""
    languages = {place: code for place, title in enumerate(titles) if (code := _language(title))}
    if len(languages) > 2 or len(titles) > 2:  # beside other columns, these number the rows
        languages = {
            place: code for place, code in languages.items() if titles[place].strip().lower() not in ("id", "no", "nr")
        }
    plain = [re.sub(r"[\s_-]+", " ", title.partition("(")[0].lower()).strip() for title in titles]
    roles = [
        [place for place, title in enumerate(plain) if role.fullmatch(title) and not re.search("lang(uage)?$", title)]
        for role in _ROLES
    ]
    return languages, [min(places, key=lambda place: plain[place] in ("text", "word")) for places in roles] if all(
        roles
    ) else []


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    named = [column.casefold() for column in layout.columns if isinstance(column, str)]
    if named:
        return set(named) <= {cell.strip().casefold() for cell in cells}
    if sum(0 < len(cell) <= _LONGEST_TITLE and cell.count(" ") < 5 and cell[-1] not in ".!?" for cell in cells) < 2:
        return False
    languages, roles = _titled(cells)
    return len(set(languages.values())) > 1 or bool(roles)


def _asked_columns(titles: Sequence[str], width: int, layout: Layout, where: str) -> tuple[int, int]:
    known, places = [title.strip().casefold() for title in titles], []
    for column in layout.columns:
        if isinstance(column, str) and column.casefold() not in known:
            raise SmtError(f"{where}: no column is titled {column!r}" + f", only {', '.join(titles)}" * bool(titles))
        places.append(known.index(column.casefold()) if isinstance(column, str) else column - 1)
        require(0 <= places[-1] < width, f"{where}: there is no column {column}; they run from 1 to {width}")
    require(places[0] != places[1], f"{where}: src and tgt are the same column")
    return places[0], places[1]


def _text_columns(rows: Sequence[Sequence[str]], width: int) -> list[int]:
    """All but those of numbers, dates and keys."""
    places = [
        place
        for place in range(width)
        if any(
            len(row[place]) > _LONGEST_TITLE or not _NOT_TEXT.fullmatch(row[place]) for row in rows if place < len(row)
        )
    ]
    return places if len(places) >= 2 else [0, 1]


def choose_columns(titles: Sequence[str], rows: Sequence[Sequence[str]], layout: Layout, where: str) -> tuple[int, int]:
    """`titles` is empty if there is no header. `rows` are a sample."""
    width = max(map(len, [titles, *rows]))
    languages, roles = _titled(titles)
    if layout.columns:
        src, tgt = _asked_columns(titles, width, layout, where)
    elif len(set(languages.values())) > 1 and (any(layout.asked) or not roles):
        src, tgt = (list(languages)[place] for place in choose_languages(list(languages.values()), layout.asked, where))
        if len(languages) > 2 and not all(layout.asked):
            log.warning(f"{where}: reading {titles[src]} to {titles[tgt]}; --src-lang and --tgt-lang choose others")
    elif roles:
        src, tgt = roles
    else:
        src, tgt, *others = _text_columns(rows, width)
        if others:
            log.warning(f"{where}: reading columns {src + 1} and {tgt + 1} of {width}; --columns chooses others")
    if max(src, tgt) < len(titles):
        log.info(f"{where}: src is {titles[src]}, and tgt {titles[tgt]}")
    layout.found = [languages.get(src), languages.get(tgt)]
    return src, tgt
