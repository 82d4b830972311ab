"""Writes pairs into a new file, from which our readers give the same pairs with the same standing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from torch_smt.formats import memories, xliff
from torch_smt.formats.ids import DOCUMENT_TITLE, ID_TITLE
from torch_smt.formats.inline_codes import CODE_NAME
from torch_smt.formats.layout import Layout, promised_format
from torch_smt.formats.marks import CONTEXT_TITLE, DRAFT_TITLE, PROBABILITY_TITLE, STANDING_TITLE
from torch_smt.formats.pair import Languages, Pair, Standing, draft_digest
from torch_smt.formats.tables import is_plainly_header
from torch_smt.formats.text_files import text_pairs
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.version import __version__
from torch_smt.text.cells import csv_cell, fit_for_xml, guarded, json_line, one_line, quoted, unguarded, xml_text
from torch_smt.text.packed import PackedLines

WRITTEN_FORMATS = ("bars", "tsv", "csv", "jsonl", "tmx", "xliff")
XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
XLIFF_OPENING = '<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2">'
_TMX_CODES = {"{p": '<ph x="{0}"/>', "<g": '<bpt i="{0}" x="{0}"/>', "</": '<ept i="{0}"/>'}
_XLIFF_CODES = {"{p": '<x id="{0}"/>', "<g": '<bx id="{0}" rid="{0}"/>', "</": '<ex id="e{0}" rid="{0}"/>'}
"""The element for each kind of code, by the start of its name."""
_BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel does not read a CSV file as UTF-8."""


def _digest_of_draft(pair: Pair) -> str:
    return draft_digest(fit_for_xml(pair.draft))


def _segments(pair: Pair, elements: dict[str, str]) -> list[str]:
    """Returns the src and the tgt as XML, with an empty element for each inline code that the pair was read with."""
    coded = pair.spellings[0] if pair.spellings else ()
    bare = ["".join(CODE_NAME.sub("", text).split()) for text in coded]
    # The names of codes may also be the text itself, and a code may have held some of the text.
    if bare != ["".join(text.split()) for text in pair.texts]:
        return list(map(xml_text, pair.texts))
    segments = []
    for text in coded:
        pieces = CODE_NAME.split(text)  # text and codes in turn
        pieces[::2] = map(xml_text, pieces[::2])
        pieces[1::2] = [elements[name[:2]].format(name.strip("{ph</g>}")) for name in pieces[1::2]]
        segments.append("".join(pieces))
    return segments


def _origins(pair: Pair) -> dict[str, str]:
    """Returns where an aligned pair stands in its two documents, by the titles of their columns."""
    cells = {}
    for side, origin in zip(("src", "tgt"), pair.origins):
        cells[f"{side} document"] = origin.document.encode(errors="replace").decode()  # a name need not be UTF-8
        cells[f"{side} place"] = str(origin.place)
    return cells


def _own_type(title: str) -> str:
    """Returns the name under which TMX and XLIFF hold what they have no name for."""
    return "x-" + title.replace(" ", "-")


def _tmx_unit(pair: Pair) -> str:
    properties = {}
    if pair.standing is Standing.UNREVIEWED or (pair.standing is Standing.APPROVED and pair.probability is not None):
        properties[memories.STANDING_PROPERTY] = pair.standing.value
    if pair.context:
        properties[memories.CONTEXT_PROPERTY] = pair.context
    if pair.probability is not None:
        properties[memories.PROBABILITY_PROPERTY] = f"{pair.probability:.4f}"
    properties.update({_own_type(title): cell for title, cell in _origins(pair).items()})
    parts = [f'<tu creationid="{memories.ALIGNED_AUTHOR}">' if pair.standing is Standing.ALIGNED else "<tu>"]
    parts += [f'<prop type="{kind}">{xml_text(value)}</prop>' for kind, value in properties.items()]
    for language, text, learned in zip(pair.languages, _segments(pair, _TMX_CODES), (pair.src, pair.tgt)):
        parts.append(f'<tuv xml:lang="{language or "und"}"')
        if text and not learned:
            parts.append(f' creationid="{memories.DRAFT_AUTHOR}">')
            parts.append(f'<prop type="{memories.DIGEST_PROPERTY}">{_digest_of_draft(pair)}</prop>')
        else:
            parts.append(">")
        parts.append(f"<seg>{text}</seg></tuv>")
    return "".join(parts) + "</tu>"


def tmx_opening(src_language: str) -> str:
    """Returns what stands between the XML declaration and the first unit."""
    return (
        f'<tmx version="1.4">\n<header creationtool="torch-smt" creationtoolversion="{__version__}" '
        f'segtype="sentence" o-tmf="none" adminlang="en" srclang="{src_language}" datatype="plaintext"/>\n<body>'
    )


def _tmx_lines(pairs: Iterable[Pair], languages: Languages) -> Iterator[str]:
    yield XML_DECLARATION
    yield tmx_opening(languages[0] or "und")
    yield from map(_tmx_unit, pairs)
    yield "</body>\n</tmx>"


_XLIFF_STATES = {
    Standing.UNREVIEWED: f' state="{xliff.DRAFT_STATE}"',
    Standing.ALIGNED: f' state="{xliff.DRAFT_STATE}" state-qualifier="{xliff.ALIGNED_QUALIFIER}"',
    Standing.DRAFT: f' state="{xliff.DRAFT_STATE}" state-qualifier="{xliff.DRAFT_QUALIFIER}"',
}


def _xliff_unit(number: int, pair: Pair) -> str:
    src, tgt = _segments(pair, _XLIFF_CODES)
    digests = f' extradata="{xliff.DIGESTS_LABEL} {_digest_of_draft(pair)}"' if pair.draft and pair.src else ""
    parts = [f'<trans-unit id="{number}"{digests}><source>{src}</source>']
    parts.append(f"<target{_XLIFF_STATES.get(pair.standing, '')}>{tgt}</target>")
    if pair.context:
        context = f'<context context-type="{xliff.CONTEXT_TYPE}">{xml_text(pair.context)}</context>'
        parts.append(f"<context-group>{context}</context-group>")
    if pair.origins:
        parts.append('<context-group purpose="location">')
        for title, cell in _origins(pair).items():
            parts.append(f'<context context-type="{_own_type(title)}">{xml_text(cell)}</context>')
        parts.append("</context-group>")
    if pair.probability is not None:
        parts.append(f"<note>probability {pair.probability:.4f}</note>")
    return "".join(parts) + "</trans-unit>"


def _xliff_lines(pairs: Iterable[Pair], languages: Languages) -> Iterator[str]:
    yield XML_DECLARATION
    yield XLIFF_OPENING
    named = f'source-language="{languages[0] or "und"}" target-language="{languages[1] or "und"}"'
    yield f'<file original="pairs" {named} datatype="plaintext"><body>'
    yield from (_xliff_unit(number, pair) for number, pair in enumerate(pairs, 1))
    yield "</body></file>\n</xliff>"


def _bar_lines(pairs: Iterable[Pair]) -> Iterator[str]:
    """These lines have no room for a mark, so a draft's side stays empty."""
    for pair in pairs:
        line = f"{pair.src} ||| {pair.tgt}"
        if "|||" in pair.src or "|||" in pair.tgt:
            raise SmtError(f"a sentence holds |||, so the pairs need another --format: {line[:80]!r}")
        yield line.replace("\0", " ").replace("\n", " ")


def side_titles(languages: Languages) -> list[str]:
    """Returns titles for src and tgt that give their languages, and that cannot be taken for a pair."""
    if all(languages) and is_plainly_header(list(map(str, languages))):
        return list(map(str, languages))
    if languages[0] == languages[1]:
        return ["src", "tgt"]
    return [f"{role} ({language})" if language else role for role, language in zip(("src", "tgt"), languages)]


def _marks(pair: Pair, sides: Sequence[str]) -> dict[str, str]:
    """Returns the cells that a table needs besides the two texts, by their titles."""
    marks = {}
    if pair.probability is not None:
        marks[PROBABILITY_TITLE] = f"{pair.probability:.4f}"
    implied = Standing.UNMARKED if pair.probability is None else Standing.ALIGNED
    is_implied = pair.standing is implied or (pair.standing is Standing.APPROVED and implied is Standing.UNMARKED)
    if pair.draft:
        marks[DRAFT_TITLE + (sides[1] if pair.src else sides[0])] = pair.draft
    elif not is_implied and pair.standing is not Standing.MISSING:
        marks[STANDING_TITLE] = pair.standing.value
    if pair.context:
        marks[CONTEXT_TITLE] = pair.context
    if pair.id:
        marks[ID_TITLE] = pair.id
    if pair.document and not pair.origins:
        marks[DOCUMENT_TITLE] = pair.document
    return marks | _origins(pair)


def _json_lines(pairs: Iterable[Pair], sides: Sequence[str]) -> Iterator[str]:
    for pair in pairs:
        record: dict[str, object] = {"translation": dict(zip(sides, pair.texts)), **_marks(pair, sides)}
        if pair.probability is not None:
            record[PROBABILITY_TITLE] = round(pair.probability, 4)
        yield json_line(record)


def _reads_back(lines: Iterable[str], rows: Iterable[Sequence[str]], places: Sequence[int]) -> bool:
    waiting = iter(lines)
    blocks = iter(lambda: "".join(f"{line}\n" for line in islice(waiting, 1000)), "")
    wanted = (tuple(unguarded(cells[place].strip(" ")) for place in places) for cells in rows)
    try:
        pairs = text_pairs(blocks, Layout("", is_quiet=True), ".tsv")
        return all(pair.texts == texts for pair, texts in zip(pairs, wanted, strict=True))
    except (SmtError, ValueError):
        return False


def tsv_lines(
    rows: Iterable[Sequence[str]], titles: Sequence[str], needs_header: bool = False, places: Sequence[int] = (0, 1)
) -> Iterator[str]:
    """Writes plain rows, as most tools expect. Rows that would be misread so get a header, or quoted cells as well.

    `places` are those of src and tgt.
    """
    plain = PackedLines("\t".join(map(one_line, cells)) for cells in rows)

    def cells() -> Iterator[list[str]]:
        return (line.split("\t") for line in plain)

    starts_with_mark = bool(plain) and plain[0].startswith(_BYTE_ORDER_MARK)
    if not needs_header and not starts_with_mark and _reads_back(plain, cells(), places):
        return iter(plain)
    header = ["\t".join(titles)]
    if _reads_back(chain(header, plain), cells(), places):
        return chain(header, plain)
    return ("\t".join(map(quoted, row)) for row in chain([titles], cells()))


def csv_lines(rows: Iterable[Sequence[object]], titles: Sequence[str]) -> Iterator[str]:
    yield _BYTE_ORDER_MARK + ",".join(titles)
    for row in rows:
        yield ",".join(csv_cell(cell) if isinstance(cell, str) else str(cell) for cell in row)


def _table_of_pairs(pairs: Callable[[], Iterable[Pair]], format: str, sides: Sequence[str]) -> Iterator[str]:
    marked = sorted({title for pair in pairs() for title in _marks(pair, sides)})
    titles = [*sides, *marked]

    def cells(pair: Pair) -> list[str]:
        marks = _marks(pair, sides)
        return [*pair.texts, *(marks.get(title, "") for title in marked)]

    if format == "csv":
        return csv_lines(map(cells, pairs()), titles)
    # A corpus in TSV is for programs, so it guards only the text that our reader would otherwise take as guarded.
    rows = ([guarded(cell) if cell.startswith("'") else cell for cell in cells(pair)] for pair in pairs())
    is_all_scored = marked == [PROBABILITY_TITLE] and all(pair.probability is not None for pair in pairs())
    return tsv_lines(rows, titles, needs_header=bool(marked) and not is_all_scored)


def written_lines(pairs: Callable[[], Iterable[Pair]], format: str, languages: Languages) -> Iterator[str]:
    """Returns the lines of a file with the pairs that `pairs()` gives. A table goes through them more than once."""
    if format == "bars":
        return _bar_lines(pairs())
    if format == "tmx":
        return _tmx_lines(pairs(), languages)
    if format == "xliff":
        return _xliff_lines(pairs(), languages)
    if format == "jsonl":
        return _json_lines(pairs(), side_titles(languages))
    return _table_of_pairs(pairs, format, side_titles(languages))


def output_format(path: FilePath | None, asked: str | None, formats: Sequence[str], default: str) -> str:
    """Returns the format that is asked for, or that the name says. A name that promises another is refused."""
    named = promised_format(path)
    cause = f"cannot write {named} here: choose among {', '.join(formats)}"
    require(bool(asked) or not named or named in formats, f"{path}: {cause}")
    return asked or named or default


def list_format(path: FilePath | None) -> str:
    return output_format(path, None, ("tsv", "csv", "jsonl"), "tsv")


def table_lines(
    path: FilePath, titles: Sequence[str], rows: Iterable[Sequence[object]], needs_header: bool = False
) -> Iterator[str]:
    """Writes a list for people to read: as CSV or JSON lines if the name says so, and else as TSV.

    A TSV has a header only if it `needs_header`, and then its titles must include `src` and `tgt`.
    """
    format = list_format(path)
    if format == "jsonl":
        return (json_line(dict(zip(titles, row))) for row in rows)
    if format == "csv":
        return csv_lines(rows, titles)
    cells = ([guarded(one_line(cell)) if isinstance(cell, str) else str(cell) for cell in row] for row in rows)
    if needs_header:
        sides = [place for place, title in enumerate(titles) if title.partition(" (")[0] in ("src", "tgt")]
        return tsv_lines(cells, titles, needs_header, sides)
    return map("\t".join, cells)
