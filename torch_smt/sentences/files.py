"""From two heaps of files to aligned sentences: read, set aside what cannot be used, pair, and align."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from torch_smt.align.aligner import Aligner
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.folders import visible_files
from torch_smt.formats.pair import Languages, Origin, Pair, Standing
from torch_smt.formats.prose.reading import DocumentText, read_document
from torch_smt.runtime.device import Device
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, is_folder
from torch_smt.runtime.progress import log
from torch_smt.sentences.alignment import DocumentAlignment
from torch_smt.sentences.api import SentenceAligner
from torch_smt.sentences.documents import sentence_lines, without_line_numbers
from torch_smt.sentences.file_names import matching_names
from torch_smt.sentences.foreign_documents import foreign_documents
from torch_smt.sentences.settings import METHODS
from torch_smt.text.language_tags import checked_tag

_COPIED_SHARE = 0.9
"""A document that has so many of its partner's sentences unchanged is no translation."""


@dataclass(frozen=True)
class AlignedPair:
    """Two files that translate each other, with their sentences aligned.

    Attributes:
        src: a `DocumentText`.
        tgt: that of its translation.
        probability: that the two files belong together. It is 1 for files that were given as a pair.
        alignment: a `DocumentAlignment` of their lines.
    """

    src: DocumentText
    tgt: DocumentText
    probability: float
    alignment: DocumentAlignment

    def records(self, threshold: float, languages: Languages, *, traced: bool = True) -> Iterator[Pair]:
        beads = self.alignment.paired_beads(threshold)
        for bead, (src, tgt, probability) in zip(beads, self.alignment.pairs(threshold)):
            pair = Pair(src, tgt, languages=languages, standing=Standing.ALIGNED, probability=probability)
            if traced:
                pair.document = self.src.name
                src_origin = Origin(self.src.name, self.src.places[bead.src.start])
                pair.origins = src_origin, Origin(self.tgt.name, self.tgt.places[bead.tgt.start])
            yield pair


@dataclass
class AlignedFiles:
    """What `align_files` made of each file.

    Attributes:
        pairs: an `AlignedPair` for each two files that translate each other.
        left_over: the names of the documents that have no partner.
        skipped: the cause, by the name of each document that is empty or in the wrong language.
        unreadable: the cause, by the name of each file that could not be read.
    """

    languages: Languages
    pairs: list[AlignedPair] = field(default_factory=list)
    left_over: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        unused = len(self.left_over) + len(self.skipped) + len(self.unreadable)
        return f"AlignedFiles({len(self.pairs):,} pairs of documents, {unused:,} files unused)"

    def bitext(self, threshold: float = 0.5) -> Bitext:
        """Returns the sentence pairs that reach the threshold. They are marked as aligned, and name their origins."""
        return Bitext.of_pairs(record for pair in self.pairs for record in pair.records(threshold, self.languages))


def _skip(result: AlignedFiles, document: DocumentText, cause: str) -> None:
    log.warning(f"{document.name}: {cause}, so it is skipped")
    result.skipped[document.name] = cause


@dataclass(frozen=True)
class Heaps:
    """The files of both sides. Those of two folders still have to be paired, and others pair in order."""

    src: list[Path]
    tgt: list[Path]
    folders: tuple[Path, Path] | None = None

    @classmethod
    def of(cls, src: FilePath | Iterable[FilePath], tgt: FilePath | Iterable[FilePath]) -> "Heaps":
        src_paths, tgt_paths = _as_paths(src), _as_paths(tgt)
        if not any(map(is_folder, src_paths + tgt_paths)):
            counts = f"there are {len(src_paths)} src files but {len(tgt_paths)} tgt files"
            require(len(src_paths) == len(tgt_paths), f"{counts}: give two folders to have them paired by content")
            return cls(src_paths, tgt_paths)

        is_one_each = len(src_paths) == len(tgt_paths) == 1 and all(map(is_folder, src_paths + tgt_paths))
        require(is_one_each, "give one folder for each side, or only files")
        src_folder, tgt_folder = src_paths[0], tgt_paths[0]
        cause = "the src and tgt folders are the same: put each language in its own, or name the files"
        require(not src_folder.samefile(tgt_folder), cause)
        return cls(_files_of(src_folder, tgt_folder), _files_of(tgt_folder, src_folder), (src_folder, tgt_folder))

    def names(self, side: int) -> list[str]:
        """Returns the names of one side's files within their folder."""
        paths = (self.src, self.tgt)[side]
        return [path.relative_to(self.folders[side]).as_posix() if self.folders else path.name for path in paths]


def _as_paths(side: FilePath | Iterable[FilePath]) -> list[Path]:
    return [Path(side)] if isinstance(side, str | os.PathLike) else list(map(Path, side))


def _files_of(folder: Path, other_side: Path) -> list[Path]:
    """A site's translation often lies in a folder within the original's, and those files are not the original's."""
    paths = sorted(path for path in visible_files(folder) if path.is_file() or not path.exists())
    if other_side.resolve().is_relative_to(folder.resolve()):
        paths = [path for path in paths if not path.resolve().is_relative_to(other_side.resolve())]
    require(bool(paths), f"{folder}: the folder has no files")
    return paths


def _read_side(
    paths: Sequence[Path], language: str | None, encoding: str | None, split: bool, result: AlignedFiles
) -> dict[int, DocumentText]:
    """Returns the documents that can be used, by their places. The result is told of the others."""
    documents = {}
    for place, path in enumerate(paths):
        try:
            document = read_document(str(path), language=language, encoding=encoding, split=split)
        except SmtError as error:
            log.warning(f"{error}; it is skipped")
            result.unreadable[str(path)] = str(error)
            continue
        document = replace(document, lines=without_line_numbers(document.lines))
        if sentence_lines(document.lines):
            documents[place] = document
        else:
            _skip(result, document, "is empty")
    places = list(documents)
    for number, cause in foreign_documents([document.lines for document in documents.values()], language).items():
        _skip(result, documents.pop(places[number]), cause)
    return documents


def _is_copy(src: DocumentText, tgt: DocumentText) -> bool:
    originals = set(src.lines)
    sentences = [tgt.lines[line] for line in sentence_lines(tgt.lines)]
    return sum(sentence in originals for sentence in sentences) >= _COPIED_SHARE * len(sentences)


def _paired_by_content(
    aligner: SentenceAligner, heaps: Heaps, src: dict[int, DocumentText], tgt: dict[int, DocumentText]
) -> list[tuple[DocumentText, DocumentText, float]]:
    src_names, tgt_names = heaps.names(0), heaps.names(1)
    named = matching_names([src_names[place] for place in src], [tgt_names[place] for place in tgt])
    src_texts, tgt_texts = list(src.values()), list(tgt.values())
    found = aligner.pair([text.lines for text in src_texts], [text.lines for text in tgt_texts], named)
    return [(src_texts[pair.src], tgt_texts[pair.tgt], pair.probability) for pair in found]


def align_files(
    src: FilePath | Iterable[FilePath],
    tgt: FilePath | Iterable[FilePath],
    *,
    languages: Languages = (None, None),
    encoding: str | None = None,
    split: bool = False,
    method: str = METHODS[0],
    dictionary: Bitext | Iterable[tuple[str, str]] = (),
    aligner: Aligner | None = None,
    encoder: FilePath | None = None,
    device: Device = "auto",
) -> AlignedFiles:
    """Reads the documents of two folders, finds which translate each other, and aligns their sentences.

    `src` and `tgt` may also be two files, or two lists of files that pair in order. A file that is empty, unreadable or
    in the wrong language is named in a warning and in the result, and skipped. `languages`, `encoding` and `split` are
    as for `read_document`, and the other arguments as for `align_documents`.

    Raises:
        SmtError: if no two documents are left that translate each other.
    """
    heaps = Heaps.of(src, tgt)
    result = AlignedFiles((checked_tag(languages[0]), checked_tag(languages[1])))
    sentence_aligner = SentenceAligner.of(method, dictionary, aligner, encoder, device)

    # 1. Read both sides.
    src_texts = _read_side(heaps.src, result.languages[0], encoding, split, result)
    tgt_texts = _read_side(heaps.tgt, result.languages[1], encoding, split, result)

    # 2. Pair the documents, and say which are left over.
    if heaps.folders:
        pairs = []
        for src_text, tgt_text, probability in _paired_by_content(sentence_aligner, heaps, src_texts, tgt_texts):
            if _is_copy(src_text, tgt_text):
                _skip(result, tgt_text, f"is a copy of {src_text.name}")
            else:
                log.info(f"paired {src_text.name} with {tgt_text.name}: probability {probability:.2f}")
                pairs.append((src_text, tgt_text, probability))
    else:
        pairs = [(text, tgt_texts[place], 1.0) for place, text in src_texts.items() if place in tgt_texts]
    accounted_for = {text.name for pair in pairs for text in pair[:2]} | set(result.skipped)
    all_texts = (*src_texts.values(), *tgt_texts.values())
    result.left_over = [text.name for text in all_texts if text.name not in accounted_for]
    if heaps.folders and result.left_over:
        log.warning(f"{len(result.left_over):,} file(s) have no partner: {', '.join(result.left_over)}")
    if not pairs:
        causes = [*result.unreadable.values(), *(f"{name}: {cause}" for name, cause in result.skipped.items())]
        raise SmtError("; ".join([*causes[:1], "no two documents are left that translate each other"]))

    # 3. Align the sentences of all pairs together.
    lines = [(src_text.lines, tgt_text.lines) for src_text, tgt_text, _ in pairs]
    names = [f"{src_text.name} and {tgt_text.name}" for src_text, tgt_text, _ in pairs]
    alignments = sentence_aligner.align(lines, names)
    result.pairs = [AlignedPair(*pair, alignment) for pair, alignment in zip(pairs, alignments)]
    return result
