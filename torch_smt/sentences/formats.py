"""Writing aligned documents."""

from collections.abc import Iterable, Iterator
from importlib.metadata import version

from torch_smt.sentences.api import DocumentAlignment
from torch_smt.text.cells import one_line, xml_text

Pairs = Iterable[tuple[str, str, float]]


def tsv_lines(pairs: Pairs) -> Iterator[str]:
    return (f"{one_line(src)}\t{one_line(tgt)}\t{probability:.4f}" for src, tgt, probability in pairs)


def tmx_lines(pairs: Pairs, languages: tuple[str, str]) -> Iterator[str]:
    """TMX 1.4. A character that XML cannot hold becomes U+FFFD."""
    codes = [f'"{xml_text(language)}"' for language in languages]
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<tmx version="1.4">'
    yield (
        f'<header creationtool="torch-smt" creationtoolversion="{version("torch-smt")}" segtype="sentence" '
        f'o-tmf="none" adminlang="en" srclang={codes[0]} datatype="plaintext"/>\n<body>'
    )
    for src, tgt, probability in pairs:
        texts = map(xml_text, (src, tgt))
        variants = "".join(f"<tuv xml:lang={code}><seg>{text}</seg></tuv>" for code, text in zip(codes, texts))
        yield f'<tu><prop type="x-probability">{probability:.4f}</prop>{variants}</tu>'
    yield "</body>\n</tmx>"


def ladder_lines(document: DocumentAlignment) -> Iterator[str]:
    """hunalign's rungs: the lines before a bead on each side, and its probability; then the documents' ends."""
    yield from (f"{bead.src.start}\t{bead.tgt.start}\t{bead.probability:.4f}" for bead in document.beads)
    yield f"{len(document.src)}\t{len(document.tgt)}\t0"
