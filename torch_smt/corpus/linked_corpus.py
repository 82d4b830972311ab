"""A word-aligned corpus of any size."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import torch
from torch import Tensor

from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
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


def _links_by_line(links: Iterable[Iterable[Link]], line_count: int) -> Ragged:
    """Returns each line's distinct links, in order. The values are [links, 2]."""
    lengths = array("q")
    places = array("q")
    for line in links:
        distinct = sorted(set(map(tuple, line)))
        require(all(len(link) == 2 for link in distinct), "a link is a (src place, tgt place) pair")
        lengths.append(len(distinct))
        places.extend(chain.from_iterable(distinct))
    if not any(lengths[line_count:]):  # blank lines at the end of a file
        del lengths[line_count:]
    if len(lengths) != line_count:
        raise LineError(f"{len(lengths):,} lines of links, but the corpus has {line_count:,} pairs")
    return Ragged.from_lengths(torch.from_numpy(np.array(places)).view(-1, 2), torch.from_numpy(np.array(lengths)))


def _check_inside(links: Ragged, pairs: EncodedBitext) -> None:
    pair = torch.repeat_interleave(links.lengths)
    sizes = torch.stack([pairs.src.lengths, pairs.tgt.lengths], 1)[pair]  # [links, 2]
    outside = ((links.values < 0) | (links.values >= sizes)).any(1).nonzero()[:, 0]
    if len(outside):
        first = outside[0]
        i, j = links.values[first].tolist()
        width, height = sizes[first].tolist()
        raise LineError(
            f"line {int(pairs.rows[pair[first]]) + 1}: the link {i}-{j} is outside {width} by {height} tokens: "
            "are the sides swapped, numbered from 1, or split otherwise?"
        )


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

    def __repr__(self) -> str:
        return f"LinkedCorpus(pairs={len(self.corpus)}, links={len(self.places.values)}, device={self.corpus.device})"

    @classmethod
    def of(cls, corpus: EncodedCorpus, links: GoldLinks | Iterable[Iterable[Link]]) -> "LinkedCorpus":
        """Returns the corpus with links of your own.

        Args:
            links: what `read_links` gives, or each input line's (src place, tgt place) pairs. Places count the
                tokens of `corpus.tokenize`, from 0.

        Raises:
            SmtError: if there are not as many lines as the corpus has, or a link is outside its pair.
        """
        by_line = _links_by_line(links.possible if isinstance(links, GoldLinks) else links, len(corpus.lines))
        by_pair = by_line.select(corpus.pairs.rows)
        _check_inside(by_pair, corpus.pairs)
        packed = by_pair.with_values(LINK_PLACES.pack(*by_pair.values.T).int())
        digest = {"links": f"{len(packed.values):,} given, sha256 {fingerprint(packed)}"}
        return cls(replace(corpus, provenance=corpus.provenance.plus(data=digest)), packed)

    def tolist(self) -> list[list[Link]]:
        """Returns each input line's links. After `preorder` they follow the new order. A line left out has none."""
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
        """Returns the cache of the stages that learn from these links."""
        corpus = self.corpus
        return Stages(cache, corpus.device, corpus.pairs.content, corpus.used, self.places, *self.variants)

    def with_variants_as_pairs(self) -> "LinkedCorpus":
        """Returns a corpus that has each pair once for each set of links. The copies share the pair's weight."""
        if not self.variants:
            return self
        pairs = self.corpus.pairs
        sets = 1 + len(self.variants)
        weights = torch.ones(len(pairs), dtype=torch.float32) if pairs.weights is None else pairs.weights
        copies = replace(pairs, weights=weights / sets).select(torch.arange(len(pairs)).repeat(sets))
        corpus = replace(self.corpus, pairs=copies, used=self.corpus.used.repeat(sets))
        return LinkedCorpus(corpus, Ragged.cat([self.places, *self.variants]))

    def used_rows(self) -> tuple[Tensor, Tensor]:
        """Returns the pairs to train on, and their numbers of tokens."""
        pairs = self.corpus.pairs
        rows = self.corpus.used.nonzero()[:, 0]
        return rows, (pairs.src.lengths + pairs.tgt.lengths)[rows]

    def part(self, rows: Tensor) -> LinkedText:
        """Returns those pairs, on the device."""
        pairs = self.corpus.pairs
        device = self.corpus.device
        src, tgt, links = (side.select(rows).to(device) for side in (pairs.src, pairs.tgt, self.places))
        first_tokens = pair_keys(src.offsets[:-1], tgt.offsets[:-1]).repeat_interleave(links.lengths)
        weights = None if pairs.weights is None else pairs.weights[rows].to(device)
        return LinkedText.of(src, tgt, first_tokens + pair_keys(*LINK_PLACES.unpack(links.values)), weights)

    def sample(self, thinned: bool = False) -> LinkedText:
        """Returns all the pairs, or evenly spaced ones that fit in memory. If `thinned`, each is kept by its weight."""
        rows, sizes = self.used_rows()
        tokens = working_bytes(self.corpus.device) // _BYTES_PER_SAMPLED_TOKEN
        count = min(len(rows), max(1, len(rows) * tokens // int(sizes.sum())))
        rows = rows[torch.arange(count) * len(rows) // count]
        return self.part(self.corpus.pairs.thinned(rows) if thinned else rows)
