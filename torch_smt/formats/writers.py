"""Writing pairs in one file."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from torch_smt.formats.languages import language_code
from torch_smt.formats.layout import SUFFIXES, Languages, Layout
from torch_smt.formats.text_files import text_pairs
from torch_smt.formats.titles import is_header
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.runtime.version import __version__
from torch_smt.text.cells import csv_cell, json_line, one_line, quoted, xml_text
from torch_smt.text.packed import PackedLines


def tmx_lines(pairs: Iterable[tuple[str, str, float | None]], languages: Languages) -> Iterator[str]:
    """TMX 1.4, with each probability as a property."""
    codes = [xml_text(language or "und") for language in languages]
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<tmx version="1.4">'
    yield (
        f'<header creationtool="torch-smt" creationtoolversion="{__version__}" segtype="sentence" '
        f'o-tmf="none" adminlang="en" srclang="{codes[0]}" datatype="plaintext"/>\n<body>'
    )
    for src, tgt, probability in pairs:
        variants = "".join(
            f'<tuv xml:lang="{code}"><seg>{xml_text(text)}</seg></tuv>' for code, text in zip(codes, (src, tgt))
        )
        note = "" if probability is None else f'<prop type="x-probability">{probability:.4f}</prop>'
        yield f"<tu>{note}{variants}</tu>"
    yield "</body>\n</tmx>"


def xliff_lines(pairs: Iterable[tuple[str, str, float | None]], languages: Languages) -> Iterator[str]:
    """XLIFF 1.2, with each probability as a note."""
    codes = [xml_text(language or "und") for language in languages]
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2">'
    named = f'source-language="{codes[0]}" target-language="{codes[1]}"'
    yield f'<file original="pairs" {named} datatype="plaintext"><body>'
    for number, (src, tgt, probability) in enumerate(pairs, 1):
        note = "" if probability is None else f"<note>probability {probability:.4f}</note>"
        sides = f"<source>{xml_text(src)}</source><target>{xml_text(tgt)}</target>"
        yield f'<trans-unit id="{number}">{sides}{note}</trans-unit>'
    yield "</body></file>\n</xliff>"


def _reads_back(lines: Iterable[str], pairs: Iterable[Sequence[str]], suffix: str) -> bool:
    waiting = iter(lines)
    blocks = iter(lambda: "".join(f"{line}\n" for line in islice(waiting, 1000)), "")
    try:
        read = text_pairs(blocks, Layout("", is_quiet=True), suffix)
        return all(
            pair == tuple(cell.strip(" ") for cell in cells[:2]) for pair, cells in zip(read, pairs, strict=True)
        )
    except (SmtError, ValueError):
        return False


def tsv_lines(rows: Iterable[Sequence[str]], titles: Sequence[str]) -> Iterator[str]:
    """Plain, as most tools expect. Only rows that would be misread so get a header, or quoted cells as well."""
    plain = PackedLines("\t".join(map(one_line, cells)) for cells in rows)

    def cells() -> Iterator[list[str]]:
        return (line.split("\t") for line in plain)

    for header in ([], ["\t".join(titles)]):
        is_marked = bool(plain) and not header and plain[0].startswith("\ufeff")
        if not is_marked and _reads_back(chain(header, plain), cells(), ".tsv"):
            return chain(header, plain)
    return ("\t".join(map(quoted, row)) for row in chain([titles], cells()))


def _bar_lines(pairs: Iterable[tuple[str, str]]) -> Iterator[str]:
    for pair in pairs:
        if any("|||" in side for side in pair):
            raise SmtError(f"a sentence holds |||, so the pairs need another --format: {' ||| '.join(pair)[:80]!r}")
        yield " ||| ".join(pair)


def pair_lines(
    rows: Iterable[tuple[str, str] | tuple[str, str, float]],
    format: str,
    languages: Languages,
    has_probabilities: bool = False,
) -> Iterator[str]:
    """With `has_probabilities`, each row has one after its pair."""
    codes = [language_code(language or "") for language in languages]
    is_named = (
        all(codes)
        and not {"id", "no", "nr"} & {*languages}
        and codes[0] != codes[1]
        and is_header(list(map(str, languages)), Layout(""))
    )
    names = [str(language) for language in languages] if is_named else ["src", "tgt"]
    if format in ("tmx", "xliff"):
        scored = ((row[0], row[1], row[2] if len(row) > 2 else None) for row in rows)
        return tmx_lines(scored, languages) if format == "tmx" else xliff_lines(scored, languages)
    if format == "bars":
        return _bar_lines(row[:2] for row in rows)
    if format == "jsonl":
        extras = ((row, {"probability": round(row[2], 4)} if len(row) > 2 else {}) for row in rows)
        return (json_line({"translation": dict(zip(names, row)), **more}) for row, more in extras)
    cells, more = (
        ([*row[:2], *(f"{value:.4f}" for value in row[2:])] for row in rows),
        ["probability"] * has_probabilities,
    )
    if format == "tsv":
        return tsv_lines(cells, ["src", "tgt", *more])
    return chain(["\ufeff" + ",".join(map(csv_cell, names + more))], (",".join(map(csv_cell, row)) for row in cells))


def output_format(path: FilePath | None, asked: str | None, formats: Sequence[str], default: str) -> str:
    """As asked, or as the name says. A name that promises another format is refused."""
    named = SUFFIXES.get(plain_suffix(path or ""))
    require(
        bool(asked) or not named or named in formats,
        f"{path}: cannot write {named} here: choose among {', '.join(formats)}",
    )
    return asked or named or default


def table_lines(path: str, titles: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """CSV or JSON lines if the name says so, and else TSV with no header."""
    format = SUFFIXES.get(plain_suffix(path))
    if format == "jsonl":
        return (json_line(dict(zip(titles, row))) for row in rows)
    if format == "csv":
        lines = (",".join(csv_cell(cell) if isinstance(cell, str) else str(cell) for cell in row) for row in rows)
        return chain(["\ufeff" + ",".join(titles)], lines)
    return ("\t".join(one_line(str(cell)) for cell in row) for row in rows)
