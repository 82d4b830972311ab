"""Sentence alignment as users call it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import torch

from torch_smt.align.aligner import Aligner
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.word_list import LINKS_PER_ENTRY
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.progress import log
from torch_smt.sentences.band import Path
from torch_smt.sentences.documents import Documents, is_paragraph_mark, sentence_lines
from torch_smt.sentences.moore import align_as_moore
from torch_smt.sentences.self_training import align_by_self_training
from torch_smt.sentences.settings import METHODS
from torch_smt.text.tokenizer import is_unspaced
from torch_smt.text.vocabulary import as_lines

_LEAST_ALIGNED = 0.4
_TRUSTED_RUN = 10


@dataclass(frozen=True)
class Bead:
    """Lines of the two documents that translate each other. One side may be empty.

    Attributes:
        src: a range of lines, from 0.
        tgt: likewise.
        probability: that the bead is right.
    """

    src: range
    tgt: range
    probability: float

    def __str__(self) -> str:
        return f"{list(self.src)}:{list(self.tgt)}:{self.probability:.4f}"


@dataclass(frozen=True)
class DocumentAlignment:
    """Every line of both documents is in exactly one bead, in order.

    Attributes:
        src: the lines.
        tgt: those of the translation.
        beads: a list of `Bead`.
    """

    src: list[str]
    tgt: list[str]
    beads: list[Bead]

    def pairs(self, threshold: float = 0.5) -> Iterator[tuple[str, str, float]]:
        """The text and probability of each bead that has two sides and reaches the threshold."""
        spaces = ["" if is_unspaced(side) else " " for side in (self.src, self.tgt)]
        for bead in self.beads:
            if bead.src and bead.tgt and bead.probability >= threshold:
                src, tgt = (
                    space.join(side[n].strip() for n in lines if not is_paragraph_mark(side[n]))
                    for space, side, lines in zip(spaces, (self.src, self.tgt), (bead.src, bead.tgt))
                )
                yield src, tgt, bead.probability


def _beads(lines: Sequence[list[int]], ends: Sequence[int], path: Iterable[tuple[int, int, float]]) -> list[Bead]:
    """From sizes in sentences to lines. A paragraph mark between two beads is a bead by itself."""
    beads: list[Bead] = []
    done, used = [0, 0], [0, 0]

    def pass_marks() -> None:
        for side in (0, 1):
            following = lines[side][used[side]] if used[side] < len(lines[side]) else ends[side]
            while done[side] < following:
                beads.append(Bead(range(done[0], done[0] + 1 - side), range(done[1], done[1] + side), 1.0))
                done[side] += 1

    for src_size, tgt_size, probability in path:
        pass_marks()
        starts = done.copy()
        for side, size in enumerate((src_size, tgt_size)):
            used[side] += size
            done[side] = lines[side][used[side] - 1] + 1 if size else done[side]
        beads.append(Bead(range(starts[0], done[0]), range(starts[1], done[1]), probability))
    pass_marks()
    return beads


def _by_document(path: Path, count: int) -> list[list[tuple[int, int, float]]]:
    paths: list[list[tuple[int, int, float]]] = [[] for _ in range(count)]
    for document, a, b, p in zip(
        *(c.tolist() for c in (path.document, path.src_size, path.tgt_size, path.probability))
    ):
        paths[document].append((a, b, p))
    return paths


def _doubting_strays(path: list[tuple[int, int, float]], share: float) -> list[tuple[int, int, float]]:
    """Among unrelated sentences some fit by chance, but not many in a row."""
    doubted = []
    for paired, run in groupby(path, lambda bead: bool(bead[0] and bead[1])):
        beads = list(run)
        stray = paired and sum(probability for _, _, probability in beads) < _TRUSTED_RUN
        doubted += [(a, b, probability * share if stray else probability) for a, b, probability in beads]
    return doubted


def _search(
    pairs: Sequence[tuple[list[str], list[str]]],
    method: str,
    entries: list[tuple[str, str, float]],
    device: torch.device,
) -> list[list[tuple[int, int, float]]]:
    if not pairs:
        return []
    src, tgt = (Documents.of(side, device) for side in zip(*pairs))
    path = (
        align_by_self_training(src, tgt, entries)
        if method == "default"
        else align_as_moore(src, tgt, method == "moore")
    )
    return _by_document(path, len(pairs))


def align_documents(
    pairs: Iterable[tuple[Iterable[str], Iterable[str]]],
    *,
    method: str = METHODS[0],
    dictionary: Bitext | Iterable[tuple[str, str]] = (),
    aligner: Aligner | None = None,
    names: Sequence[str] = (),
    device: Device = "auto",
) -> list[DocumentAlignment]:
    """Aligns the sentences of pairs of documents, which share one lexical model. Gives a `DocumentAlignment` for each.

    Args:
        pairs: (src lines, tgt lines). An empty line or `<p>` marks a paragraph.
        method: `default`, `moore` or `length`.
        dictionary: word pairs to start from.
        aligner: an `Aligner` whose word pairs to start from.
        names: stand for the pairs in warnings.
        device: `auto` is the CPU.

    Raises:
        SmtError: if the method is unknown, or takes no dictionary or aligner.
    """
    require(method in METHODS, f"method must be one of {', '.join(METHODS)}, not {method!r}")
    documents = [(as_lines(src), as_lines(tgt)) for src, tgt in pairs]
    # The lattice takes a few small steps for each sentence, which a GPU cannot share.
    place = resolve_device("cpu" if str(device) == "auto" else device)
    entries = [(src, tgt, LINKS_PER_ENTRY) for src, tgt in Bitext.of(dictionary)]
    entries += [
        (src, tgt, LINKS_PER_ENTRY * p) for src, tgt, p in (aligner.translations(at_least=0.1) if aligner else ())
    ]
    require(method == METHODS[0] or not entries, f"the method {method} takes no dictionary or aligner")
    lines = [[sentence_lines(side) for side in pair] for pair in documents]
    searched = iter(_search([pair for pair, kept in zip(documents, lines) if all(kept)], method, entries, place))
    results = []
    for number, ((src, tgt), kept) in enumerate(zip(documents, lines)):
        name = names[number] if number < len(names) else f"document pair {number + 1}"
        if all(kept):
            path = next(searched)
            share = sum(min(a, b) * probability for a, b, probability in path) / min(map(len, kept))
            if share < _LEAST_ALIGNED:
                log.warning(f"{name}: only about {share:.0%} of the sentences have a partner: are these translations?")
                path = _doubting_strays(path, share)
        else:
            path = [(1, 0, 1.0)] * len(kept[0]) + [(0, 1, 1.0)] * len(kept[1])
            log.warning(f"{name}: a document is empty")
        results.append(DocumentAlignment(src, tgt, _beads(kept, (len(src), len(tgt)), path)))
    return results
