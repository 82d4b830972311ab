"""Writes a glossary as TSV, CSV, JSON lines or TBX."""

from collections.abc import Iterator, Sequence
from itertools import chain

from torch_smt.formats.writers import output_format, tsv_lines
from torch_smt.glossary.entries import Entry
from torch_smt.glossary.settings import GLOSSARY_FORMATS
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.text.cells import csv_cell, guarded, json_line, one_line, xml_text
from torch_smt.text.language_tags import checked_tag


def _figures(entry: Entry) -> list[str]:
    return [f"{entry.probability:.4f}", f"{entry.count:.2f}".rstrip("0").rstrip(".")]


def _example_cells(entry: Entry, examples: int) -> list[str]:
    missing = [""] * 2 * (examples - len(entry.examples))
    return [*chain.from_iterable(entry.examples), *missing]


def _titles(examples: int) -> list[str]:
    titles = [f"example {number + 1} {side}" for number in range(examples) for side in ("src", "tgt")]
    return ["src", "tgt", "probability", "count", *titles]


def _tsv_rows(entries: Sequence[Entry], examples: int) -> Iterator[list[str]]:
    for entry in entries:
        cells = [entry.src, entry.tgt, *_figures(entry), *_example_cells(entry, examples)]
        yield [guarded(one_line(cell)) for cell in cells]


def _csv_lines(entries: Sequence[Entry], examples: int) -> Iterator[str]:
    """Without the byte order mark, Excel does not read UTF-8."""
    yield "\ufeff" + ",".join(_titles(examples)) + "\r"
    for entry in entries:
        quoted_examples = map(csv_cell, _example_cells(entry, examples))
        yield ",".join([csv_cell(entry.src), csv_cell(entry.tgt), *_figures(entry), *quoted_examples]) + "\r"


def _json_lines(entries: Sequence[Entry]) -> Iterator[str]:
    for entry in entries:
        probability, count = map(float, _figures(entry))
        examples = [{"src": src, "tgt": tgt} for src, tgt in entry.examples]
        yield json_line({**vars(entry), "probability": probability, "count": count, "examples": examples})


def _tbx_lines(entries: Sequence[Entry], languages: tuple[str, str]) -> Iterator[str]:
    """Writes the TBX of 2008 (ISO 30042), which CAT tools read most widely, with a concept for each entry."""
    tags = [checked_tag(language) or "und" for language in languages]
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<martif type="TBX" xml:lang="{tags[0]}">'
    yield "<martifHeader><fileDesc><sourceDesc><p>torch-smt</p></sourceDesc></fileDesc></martifHeader>\n<text><body>"
    for number, entry in enumerate(entries, 1):
        probability, count = _figures(entry)
        parts = [f'<termEntry id="c{number}"><note>probability {probability}, count {count}</note>']
        for side, (tag, term) in enumerate(zip(tags, (entry.src, entry.tgt))):
            contexts = "".join(f'<descrip type="context">{xml_text(pair[side])}</descrip>' for pair in entry.examples)
            parts.append(f'<langSet xml:lang="{tag}"><tig><term>{xml_text(term)}</term>{contexts}</tig></langSet>')
        yield "".join(parts) + "</termEntry>"
    yield "</body></text>\n</martif>"


def chosen_format(path: FilePath | None, format: str | None) -> str:
    format = output_format(path, format, GLOSSARY_FORMATS, GLOSSARY_FORMATS[0])
    require(format in GLOSSARY_FORMATS, f"the format must be one of {', '.join(GLOSSARY_FORMATS)}, not {format!r}")
    return format


def glossary_lines(
    entries: Sequence[Entry], path: FilePath | None, format: str | None, languages: tuple[str, str]
) -> Iterator[str]:
    format = chosen_format(path, format)
    examples = max((len(entry.examples) for entry in entries), default=0)
    if format == "tsv":
        return tsv_lines(_tsv_rows(entries, examples), _titles(examples))
    if format == "csv":
        return _csv_lines(entries, examples)
    return _json_lines(entries) if format == "jsonl" else _tbx_lines(entries, languages)
