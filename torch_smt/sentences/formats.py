"""Writing aligned documents."""

from collections.abc import Iterable, Iterator

from torch_smt.sentences.api import DocumentAlignment
from torch_smt.text.cells import one_line

Pairs = Iterable[tuple[str, str, float]]


def tsv_lines(pairs: Pairs) -> Iterator[str]:
    return (f"{one_line(src)}\t{one_line(tgt)}\t{probability:.4f}" for src, tgt, probability in pairs)


def ladder_lines(document: DocumentAlignment) -> Iterator[str]:
    """hunalign's rungs: the lines before a bead on each side, and its probability; then the documents' ends."""
    yield from (f"{bead.src.start}\t{bead.tgt.start}\t{bead.probability:.4f}" for bead in document.beads)
    yield f"{len(document.src)}\t{len(document.tgt)}\t0"
