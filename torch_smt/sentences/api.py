"""Sentence alignment, and the pairing of documents, for texts that have been read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch

from torch_smt.align.aligner import Aligner
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.word_list import LINKS_PER_ENTRY
from torch_smt.runtime.device import Device, job_of, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.sentences.alignment import DocumentAlignment, Step, alignment_of
from torch_smt.sentences.band import BeadPath, Borders
from torch_smt.sentences.document_pairing import match_documents
from torch_smt.sentences.documents import Documents, sentence_lines, without_line_numbers
from torch_smt.sentences.moore import align_as_moore
from torch_smt.sentences.relatedness import doubted
from torch_smt.sentences.self_training import align_in_any_order, align_in_order
from torch_smt.sentences.sentence_encoder import SentenceEncoder, Vectors
from torch_smt.sentences.settings import METHODS
from torch_smt.sentences.shared_lexicon import KnownPair
from torch_smt.sentences.texts import Texts
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.text.vocabulary import as_lines

_LEAST_ALIGNER_PROBABILITY = 0.1
_LEAST_SENTENCES_FOR_KERNELS = 400

Lines = list[str]


class DocumentPair(NamedTuple):
    """Two documents that translate each other.

    Attributes:
        src: the place of one among the src documents, from 0.
        tgt: that of the other among the tgt documents.
        probability: that each is the other's partner.
    """

    src: int
    tgt: int
    probability: float


class _Found(NamedTuple):
    """What the search says about one pair of documents."""

    steps: list[Step]
    moves: list[Step]
    chance: float  # that the documents translate each other


def _steps_by_document(beads: BeadPath, borders: Borders) -> list[list[Step]]:
    src_ends = beads.i - borders.src[beads.document]
    tgt_ends = beads.j - borders.tgt[beads.document]
    columns = (src_ends, tgt_ends, beads.src_size, beads.tgt_size, beads.probability)
    steps: list[list[Step]] = [[] for _ in range(len(borders.src) - 1)]
    for document, step in zip(beads.document.tolist(), map(Step, *(column.tolist() for column in columns))):
        steps[document].append(step)
    return steps


def _taken_as_translations(path: BeadPath, borders: Borders) -> list[_Found]:
    return [_Found(steps, moves=[], chance=1.0) for steps in _steps_by_document(path, borders)]


def _filled_places(documents: Sequence[Lines]) -> list[int]:
    """Returns the places of the documents that have a sentence."""
    return [place for place, lines in enumerate(documents) if sentence_lines(lines)]


def _all_gaps(src: Lines, tgt: Lines) -> list[Step]:
    src_count, tgt_count = len(sentence_lines(src)), len(sentence_lines(tgt))
    src_gaps = [Step(end, 0, 1, 0, 1.0) for end in range(1, src_count + 1)]
    return src_gaps + [Step(src_count, end, 0, 1, 1.0) for end in range(1, tgt_count + 1)]


@dataclass(frozen=True)
class SentenceAligner:
    """The choices and the outside knowledge of one job."""

    method: str
    known: list[KnownPair]
    encoder: SentenceEncoder | None
    device: torch.device

    @classmethod
    def of(
        cls,
        method: str = METHODS[0],
        dictionary: Bitext | Iterable[tuple[str, str]] = (),
        aligner: Aligner | None = None,
        encoder: FilePath | None = None,
        device: Device = "auto",
    ) -> "SentenceAligner":
        require(method in METHODS, f"method must be one of {', '.join(METHODS)}, not {method!r}")
        known = [KnownPair(src, tgt, LINKS_PER_ENTRY) for src, tgt in Bitext.of(dictionary)]
        if aligner:
            for src, tgt, probability in aligner.translations(at_least=_LEAST_ALIGNER_PROBABILITY):
                known.append(KnownPair(src, tgt, LINKS_PER_ENTRY * probability))
        has_help = bool(known) or encoder is not None
        require(method == "default" or not has_help, f"the method {method} takes no dictionary, aligner or encoder")

        # The lattice takes a few small steps for each sentence, which a GPU cannot share. An encoder gains from one.
        search_device = resolve_device("cpu" if str(device) == "auto" else device)
        return cls(method, known, None if encoder is None else SentenceEncoder(encoder, device), search_device)

    def _vectors(self, documents: Sequence[Lines]) -> list[Vectors]:
        """Returns those of each sentence, or none if there is no encoder."""
        if not self.encoder:
            return []
        return self.encoder.vectors([lines[line] for lines in documents for line in sentence_lines(lines)])

    def _texts(self, src: Sequence[Lines], tgt: Sequence[Lines]) -> Texts:
        sides = Documents.of(src, self.device), Documents.of(tgt, self.device)
        return Texts.of(*sides, self.known, self._vectors(src), self._vectors(tgt))

    def _search(self, src: Sequence[Lines], tgt: Sequence[Lines], are_translations: bool) -> list[_Found]:
        """None of the documents may be empty."""
        if not src:
            return []
        if self.method != "default":  # the paper takes it that the documents are translations
            src_side = Documents.of(src, self.device)
            tgt_side = Documents.of(tgt, self.device)
            path = align_as_moore(src_side, tgt_side, with_words=self.method == "moore")
            return _taken_as_translations(path, Borders(src_side.borders, tgt_side.borders))

        if are_translations:
            comparison, path = align_in_order(self._texts(src, tgt))
            return _taken_as_translations(path, comparison.borders)
        comparison, found = align_in_any_order(self._texts(src, tgt))
        found, chances = doubted(comparison, found)
        steps = _steps_by_document(found.path, comparison.borders)
        moves = _steps_by_document(found.moved, comparison.borders)
        return list(map(_Found, steps, moves, chances.tolist()))

    def align(
        self, pairs: Sequence[tuple[Lines, Lines]], names: Sequence[str] = (), *, are_translations: bool = False
    ) -> list[DocumentAlignment]:
        """With `are_translations`, each pair is known to be one, and to have its sentences in the same order."""
        counts = [(len(sentence_lines(src)), len(sentence_lines(tgt))) for src, tgt in pairs]
        searchable = [number for number, sizes in enumerate(counts) if min(sizes) > 0]
        src, tgt = ([pairs[number][side] for number in searchable] for side in (0, 1))
        with job_of(sum(map(max, counts)), _LEAST_SENTENCES_FOR_KERNELS):
            found = dict(zip(searchable, self._search(src, tgt, are_translations)))

        alignments = []
        for number, pair in enumerate(pairs):
            name = names[number] if number < len(names) else f"document pair {number + 1}"
            if number not in found:
                log.warning(f"{name}: a document is empty")
                found[number] = _Found(_all_gaps(*pair), [], 1.0)
            steps, moves, chance = found[number]
            if chance < 0.5:
                log.warning(
                    f"{name}: little shows that these translate each other, so most sentences get no likely partner"
                )
            alignments.append(alignment_of(*pair, steps, moves))
        return alignments

    def pair(self, src: Sequence[Lines], tgt: Sequence[Lines], named: Iterable[tuple[int, int]]) -> list[DocumentPair]:
        """`named` are the places of the documents whose names say that they belong together."""
        # 1. The search takes no empty document, so the others are numbered again.
        src_places = _filled_places(src)
        tgt_places = _filled_places(tgt)
        if not src_places or not tgt_places:
            return []
        src_numbers = {place: number for number, place in enumerate(src_places)}
        tgt_numbers = {place: number for number, place in enumerate(tgt_places)}
        numbers = [(src_numbers[s], tgt_numbers[t]) for s, t in named if s in src_numbers and t in tgt_numbers]
        named_src, named_tgt = torch.tensor(numbers, dtype=torch.long).view(-1, 2).T
        named_keys = pair_keys(named_src, named_tgt).to(self.device)

        # 2. Match them, and turn their numbers back into places.
        with job_of(sum(map(len, (*src, *tgt))), _LEAST_SENTENCES_FOR_KERNELS):
            texts = self._texts([src[place] for place in src_places], [tgt[place] for place in tgt_places])
            matches = match_documents(texts, named_keys)
        src_found, tgt_found = split_keys(matches.keys)
        found = zip(src_found.tolist(), tgt_found.tolist(), matches.lead.sigmoid().tolist())
        return sorted(DocumentPair(src_places[s], tgt_places[t], probability) for s, t, probability in found)


def _as_document(lines: Iterable[str]) -> Lines:
    return without_line_numbers(as_lines(lines))


def align_documents(
    pairs: Iterable[tuple[Iterable[str], Iterable[str]]],
    *,
    method: str = METHODS[0],
    dictionary: Bitext | Iterable[tuple[str, str]] = (),
    aligner: Aligner | None = None,
    encoder: FilePath | None = None,
    names: Sequence[str] = (),
    device: Device = "auto",
) -> list[DocumentAlignment]:
    """Aligns the sentences of pairs of documents, which share one lexical model. Gives a `DocumentAlignment` for each.

    Args:
        pairs: (src lines, tgt lines). An empty line or `<p>` marks a paragraph.
        method: `default`, `moore` or `length`.
        dictionary: word pairs to start from.
        aligner: an `Aligner` whose word pairs to start from.
        encoder: a pretrained encoder's folder, or its name on the Hugging Face Hub. It needs the extra `encoder`.
        names: stand for the pairs in warnings.
        device: `auto` is the CPU, but for an encoder.

    Raises:
        SmtError: if the method is unknown, or takes no dictionary, aligner or encoder, or cannot follow the documents.
    """
    documents = [(_as_document(src), _as_document(tgt)) for src, tgt in pairs]
    return SentenceAligner.of(method, dictionary, aligner, encoder, device).align(documents, names)


def pair_documents(
    src: Iterable[Iterable[str]],
    tgt: Iterable[Iterable[str]],
    *,
    dictionary: Bitext | Iterable[tuple[str, str]] = (),
    aligner: Aligner | None = None,
    encoder: FilePath | None = None,
    device: Device = "auto",
) -> list[DocumentPair]:
    """Finds which documents translate each other, by their content. Gives a `DocumentPair` for each, in src order.

    Each document is its lines. One that has no likely partner is in no pair. The other arguments are as for
    `align_documents`.
    """
    sides = list(map(_as_document, src)), list(map(_as_document, tgt))
    return SentenceAligner.of(METHODS[0], dictionary, aligner, encoder, device).pair(*sides, named=())
