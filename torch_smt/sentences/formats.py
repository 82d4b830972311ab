"""Writing aligned documents."""

from collections.abc import Iterator

from torch_smt.sentences.api import DocumentAlignment


def ladder_lines(document: DocumentAlignment) -> Iterator[str]:
    """hunalign's rungs: the lines before a bead on each side, and its probability; then the documents' ends."""
    yield from (f"{bead.src.start}\t{bead.tgt.start}\t{bead.probability:.4f}" for bead in document.beads)
    yield f"{len(document.src)}\t{len(document.tgt)}\t0"
