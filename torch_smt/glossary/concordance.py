"""Looking a phrase up in a corpus: how it was translated, how often, and where."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext, Places as FilePlaces
from torch_smt.corpus.encoding import Pairs, as_corpora
from torch_smt.glossary.candidates import Places
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.renderings import project, render
from torch_smt.glossary.settings import CONCORDANCE_SIDES, USUAL_LIMIT
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, characters_in, device_for
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import moved
from torch_smt.runtime.provenance import Provenance
from torch_smt.tensors.lazy_rows import LazyRows
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.stored_lines import StoredLines
from torch_smt.text.vocabulary import normalize

KIND = "concordance"
MAX_PHRASE_CHARACTERS = 1000
_HOST = torch.device("cpu")


@dataclass(frozen=True)
class Hit:
    """One place of a phrase.

    Attributes:
        src: the pair's src text.
        tgt: its tgt text.
        src_span: the start and the end of the phrase, or of its rendering, among the characters of `src`. It is None
            where no rendering was found.
        tgt_span: the same in `tgt`.
        file: where the pair was read from.
        line: where it starts there, from 1.
    """

    src: str
    tgt: str
    src_span: Span | None
    tgt_span: Span | None
    file: str
    line: int


@dataclass(frozen=True)
class Rendering:
    """One way in which a phrase was translated.

    Attributes:
        src: the phrase as it was asked for if it was found on the src side, and else its rendering.
        tgt: the other of those two. The rendering is empty for the places where none was found.
        side: `src` or `tgt`, where the phrase was found.
        count: how many of the places that were read have this rendering.
        read: how many places of the phrase were read.
        occurrences: how many the corpus has.
        hits: a `Hit` for each of the `count` places, the shortest pairs first.
    """

    src: str
    tgt: str
    side: str
    count: int
    read: int
    occurrences: int
    hits: Sequence[Hit] = field(repr=False, compare=False)


class _Hits(LazyRows[Hit]):
    """Marking a sentence takes longer than finding it, so that waits until the hit is asked for."""

    def __init__(self, concordance: "Concordance", runs: list[list[int]]) -> None:
        self._concordance = concordance
        self._runs = runs  # the pair's row, then the first unit and the end on each side, from the start of the line

    def __len__(self) -> int:
        return len(self._runs)

    def _read(self, rows: Sequence[int]) -> Iterator[Hit]:
        return (self._concordance.hit(*self._runs[row]) for row in rows)


def check_phrase(phrase: str) -> None:
    require(isinstance(phrase, str) and bool(phrase.strip()), "the phrase is empty, or is no text")
    require(len(phrase) <= MAX_PHRASE_CHARACTERS, f"the phrase has over {MAX_PHRASE_CHARACTERS:,} characters")


def _evenly_spaced(starts: Tensor, limit: int | None) -> Tensor:
    if limit is None or len(starts) <= limit:
        return starts
    return starts[torch.arange(limit) * len(starts) // limit]


class Concordance:
    """An index of a corpus, from `train` or `load`. It holds all the corpus's finished pairs.

    Attributes:
        provenance: the digests of its corpus.
    """

    def __init__(
        self, src: StoredLines, tgt: StoredLines, places: FilePlaces, corpus: LinkedUnits, provenance: Provenance
    ) -> None:
        self._src = src
        self._tgt = tgt
        self._places = places
        self._corpus = corpus
        self.provenance = provenance

    def __repr__(self) -> str:
        return f"Concordance({len(self._src):,} pairs)"

    @classmethod
    def train(
        cls, corpus: Pairs | Sequence[Bitext], *, pretokenized: bool = False, device: Device = "auto"
    ) -> "Concordance":
        """Aligns the words of a corpus, or of a list of `Bitext`s. Only that uses the `device`."""
        pairs = Bitext.joined(as_corpora(corpus))
        rows = [row for row, (src, tgt) in enumerate(pairs) if src.strip() and tgt.strip()]
        pairs = pairs[rows] if len(rows) < len(pairs) else pairs
        src = [normalize(line).replace("\n", " ") for line in pairs.src]
        tgt = [normalize(line).replace("\n", " ") for line in pairs.tgt]
        place = device_for(device, characters_in(src, tgt), "aligning")
        linked = LinkedUnits.train(Bitext(src, tgt), pretokenized, place)
        linked = LinkedUnits.from_state(moved(linked.state(), _HOST))
        return cls(
            StoredLines.of(src), StoredLines.of(tgt), pairs.places, linked, Provenance(data=pairs.digests("corpus"))
        )

    def hit(self, row: int, src_first: int, src_end: int, tgt_first: int, tgt_end: int) -> Hit:
        src = self._src[row]
        tgt = self._tgt[row]
        src_span = self._corpus.src.text.span(src, src_first, src_end) if src_first < src_end else None
        tgt_span = self._corpus.tgt.text.span(tgt, tgt_first, tgt_end) if tgt_first < tgt_end else None
        return Hit(src, tgt, src_span, tgt_span, *self._places[row])

    def _renderings(self, phrase: str, side: str, limit: int | None) -> list[Rendering]:
        # Below, `corpus.src` is the side of the phrase.
        corpus = self._corpus if side == "src" else self._corpus.swapped
        other_lines = self._tgt if side == "src" else self._src

        # 1. Find the phrase, and the rendering in each place.
        ids = corpus.src.text.encode(phrase)
        found = corpus.src.find(ids) if len(ids) else ids
        starts = _evenly_spaced(found, limit)
        if not len(starts):
            return []
        places = Places(torch.zeros_like(starts), starts, starts + len(ids))
        rendered = (
            render(corpus, places) if corpus.src.is_short_phrase(int(starts[0]), len(ids)) else project(corpus, places)
        )

        # 2. Group the places by their renderings. Empty runs have the same key.
        _, group = corpus.tgt.keys(rendered.start, rendered.end).unique(return_inverse=True)
        usual = corpus.tgt.usual_runs(rendered.start, rendered.end, group)
        scores = torch.zeros(len(usual)).index_copy_(0, group, rendered.score).tolist()

        # 3. Note the hits of each group, with the shortest pairs first.
        rows = corpus.src.lines_of(starts)
        own_offsets = corpus.src.text.ids.offsets
        own = torch.stack([places.start, places.end], 1) - own_offsets[rows, None]
        other = torch.stack([rendered.start, rendered.end], 1) - corpus.tgt.text.ids.offsets[rows, None]
        runs = torch.cat([rows[:, None], own, other] if side == "src" else [rows[:, None], other, own], 1)
        order = (own_offsets[rows + 1] - own_offsets[rows]).argsort(stable=True)
        hits: list[list[list[int]]] = [[] for _ in usual]
        for number, run in zip(group[order].tolist(), runs[order].tolist()):
            hits[number].append(run)

        renderings = []
        for number in sorted(range(len(usual)), key=lambda n: (not usual[n].ids, -len(hits[n]), -scores[n], hits[n])):
            run = usual[number]
            text = corpus.tgt.spelled(other_lines[run.line], run) if run.ids else ""
            texts = (phrase, text) if side == "src" else (text, phrase)
            renderings.append(
                Rendering(*texts, side, len(hits[number]), len(starts), len(found), _Hits(self, hits[number]))
            )
        return renderings

    def lookup(
        self, phrase: str, *, side: str = CONCORDANCE_SIDES[0], limit: int | None = USUAL_LIMIT
    ) -> list[Rendering]:
        """Returns a phrase's `Rendering`s, the commonest first. Case does not matter, and words must match whole.

        Args:
            side: `src`, `tgt` or `both`. The src side's renderings come first.
            limit: of a commoner phrase, read only so many places, evenly spaced. None reads all.

        Raises:
            SmtError: if the phrase is empty, or has over 1,000 characters.
        """
        check_phrase(phrase)
        require(side in CONCORDANCE_SIDES, f"side must be one of {', '.join(CONCORDANCE_SIDES)}, not {side!r}")
        require(limit is None or limit > 0, f"limit must be above 0, not {limit}")
        phrase = " ".join(phrase.split())
        sides = ("src", "tgt") if side == "both" else (side,)
        return [rendering for own in sides for rendering in self._renderings(phrase, own, limit)]

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        state = {
            "src": self._src.state(),
            "tgt": self._tgt.state(),
            "places": self._places.state(),
            "corpus": self._corpus.state(),
            "provenance": vars(self.provenance),
        }
        write_checkpoint(path, KIND, state)

    @classmethod
    def from_state(cls, state: State) -> "Concordance":
        state = moved(state, _HOST)
        return cls(
            StoredLines.from_state(state["src"]),
            StoredLines.from_state(state["tgt"]),
            FilePlaces.from_state(state["places"]),
            LinkedUnits.from_state(state["corpus"]),
            Provenance(**state["provenance"]),
        )

    @classmethod
    def load(cls, path: FilePath) -> "Concordance":
        """Reads a checkpoint."""
        return read_checkpoint(path, {KIND: cls.from_state}, _HOST)
