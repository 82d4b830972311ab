"""A word-aligned corpus of any size."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.runtime.errors import LineError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.fingerprint import fingerprint
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.packing import Packing
from torch_smt.tensors.ragged import Ragged

LINK_PLACES = Packing(31, src=2**15, tgt=2**15)

_BYTES_PER_SAMPLED_TOKEN = 550


@dataclass(frozen=True, eq=False, repr=False)
class LinkedCorpus:
    """An `EncodedCorpus` with links between its tokens, from `link_words`, `EM.align` or `LinkedCorpus.of`.

    Attributes:
        corpus: the `EncodedCorpus`.
    """

    corpus: EncodedCorpus
    places: Ragged  # by pair, as LINK_PLACES packs them; on the host, and perhaps memory-mapped
    history: TrainingHistory = field(default_factory=TrainingHistory)
    variants: tuple[Ragged, ...] = ()  # like `places`: other links of the same pairs, for phrase extraction

    @classmethod
    def of(cls, corpus: EncodedCorpus, links: GoldLinks | Iterable[Iterable[Link]]) -> "LinkedCorpus":
        """With links of your own.

        Args:
            links: what `read_links` gives, or each input line's (src place, tgt place) pairs. Places count the
                tokens of `corpus.tokenize`, from 0.

        Raises:
            SmtError: if there are not as many lines as the corpus has, or a link is outside its pair.
        """
        lengths, places = array("q"), array("q")
        for line in links.possible if isinstance(links, GoldLinks) else links:
            distinct = sorted(set(map(tuple, line)))
            require(all(len(link) == 2 for link in distinct), "a link is a (src place, tgt place) pair")
            lengths.append(len(distinct))
            places.extend(chain.from_iterable(distinct))
        if not any(lengths[len(corpus.lines) :]):  # blank lines at the end of a file
            del lengths[len(corpus.lines) :]
        if len(lengths) != len(corpus.lines):
            raise LineError(f"{len(lengths):,} lines of links, but the corpus has {len(corpus.lines):,} pairs")
        pairs, columns = corpus.pairs, torch.from_numpy(np.array(places)).view(-1, 2)
        kept = Ragged.from_lengths(columns, torch.from_numpy(np.array(lengths))).select(pairs.rows)
        pair = torch.repeat_interleave(kept.lengths)
        sizes = torch.stack([pairs.src.lengths, pairs.tgt.lengths], 1)[pair]
        for link in ((kept.values < 0) | (kept.values >= sizes)).any(1).nonzero()[:1, 0].tolist():
            (i, j), (width, height) = kept.values[link].tolist(), sizes[link].tolist()
            cause = "are the sides swapped, numbered from 1, or split otherwise?"
            line_number = int(pairs.rows[pair[link]]) + 1
            raise LineError(f"line {line_number}: the link {i}-{j} is outside {width} by {height} tokens: {cause}")
        packed = kept.with_values(LINK_PLACES.pack(*kept.values.T).int())
        digest = {"links": f"{len(packed.values):,} given, sha256 {fingerprint(packed)}"}
        return cls(replace(corpus, provenance=corpus.provenance.plus(data=digest)), packed)

    def tolist(self) -> list[list[Link]]:
        """Each input line's links; after `preorder`, in the new src order. A line that is not trained on has none."""
        lines: list[list[Link]] = [[] for _ in range(len(self.corpus.lines))]
        sides = (self.places.with_values(side).tolist() for side in LINK_PLACES.unpack(self.places.values))
        for row, src, tgt in zip(self.corpus.pairs.rows.tolist(), *sides):
            lines[row] = list(zip(src, tgt))
        return lines

    def hold_out(self, seed: int = 0) -> "tuple[LinkedCorpus, Bitext]":
        """As `EncodedCorpus.hold_out`, keeping the links."""
        rest, dev = self.corpus.hold_out(seed)
        return replace(self, corpus=rest), dev

    def stages(self, cache: FilePath | None) -> Stages:
        """Internal. The cache of the stages that learn from these links."""
        return Stages(
            cache, self.corpus.device, self.corpus.pairs.content, self.corpus.used, self.places, *self.variants
        )

    def with_variants_as_pairs(self) -> "LinkedCorpus":
        """Internal. Each pair once for each set of links, sharing its weight among them."""
        if not self.variants:
            return self
        pairs, sets = self.corpus.pairs, 1 + len(self.variants)
        weights = (torch.ones(len(pairs)) if pairs.weights is None else pairs.weights) / sets
        pairs = replace(pairs, weights=weights).select(torch.arange(len(pairs)).repeat(sets))
        corpus = replace(self.corpus, pairs=pairs, used=self.corpus.used.repeat(sets))
        return LinkedCorpus(corpus, Ragged.cat([self.places, *self.variants]))

    def used_rows(self) -> tuple[Tensor, Tensor]:
        """Internal. The pairs to train on, and their numbers of tokens."""
        rows, pairs = self.corpus.used.nonzero()[:, 0], self.corpus.pairs
        return rows, (pairs.src.lengths + pairs.tgt.lengths)[rows]

    def part(self, rows: Tensor) -> LinkedText:
        """Internal. Those pairs, on the device."""
        pairs, device = self.corpus.pairs, self.corpus.device
        src, tgt, links = (side.select(rows).to(device) for side in (pairs.src, pairs.tgt, self.places))
        firsts = pair_keys(src.offsets[:-1], tgt.offsets[:-1]).repeat_interleave(links.lengths)
        weights = None if pairs.weights is None else pairs.weights[rows].to(device)
        return LinkedText.of(src, tgt, firsts + pair_keys(*LINK_PLACES.unpack(links.values)), weights)

    def sample(self, thinned: bool = False) -> LinkedText:
        """Internal. Evenly spaced pairs that fit in memory, or all. If `thinned`, each is kept by its weight."""
        rows, sizes = self.used_rows()
        tokens = working_bytes(self.corpus.device) // _BYTES_PER_SAMPLED_TOKEN
        count = min(len(rows), max(1, len(rows) * tokens // int(sizes.sum())))
        rows = rows[torch.arange(count) * len(rows) // count]
        return self.part(self.corpus.pairs.thinned(rows) if thinned else rows)
