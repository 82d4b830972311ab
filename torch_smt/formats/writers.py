"""Writing pairs in one file."""

from collections.abc import Iterable, Iterator

from torch_smt.formats.layout import Languages
from torch_smt.runtime.errors import SmtError
from torch_smt.runtime.version import __version__
from torch_smt.text.cells import csv_cell, json_line, one_line, xml_text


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


def pair_lines(pairs: Iterable[tuple[str, str]], format: str, languages: Languages) -> Iterator[str]:
    named = all(languages) and languages[0] != languages[1]
    names = [str(language) for language in languages] if named else ["src", "tgt"]
    if format == "tmx":
        yield from tmx_lines(((src, tgt, None) for src, tgt in pairs), languages)
        return
    if format == "csv":
        yield "\ufeff" + ",".join(map(csv_cell, names))
    for pair in pairs:
        if format == "bars" and any("|||" in side for side in pair):
            raise SmtError(f"a sentence holds |||, so the pairs need another --format: {' ||| '.join(pair)[:80]!r}")
        if format == "jsonl":
            yield json_line({"translation": dict(zip(names, pair))})
        elif format == "bars":
            yield " ||| ".join(pair)
        else:
            yield ",".join(map(csv_cell, pair)) if format == "csv" else "\t".join(map(one_line, pair))
