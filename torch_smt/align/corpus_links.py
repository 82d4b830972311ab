"""Linking a corpus of any size a shard at a time. A shard's links are those of a run of the input's lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.align.linker import Linker, choose_all
from torch_smt.align.links import Links, TextLinks
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.align.shard_pass import ShardPass
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.shards import shard_pairs, shared_results
from torch_smt.runtime.scratch import stored
from torch_smt.runtime.shelf import Shelf
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import own
from torch_smt.tensors.lookup import pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText

Texts = tuple[IndexedText, IndexedText]


@dataclass(frozen=True)
class CorpusLinks:
    shards: Shelf[TextLinks]  # tokens are numbered from each one's first line
    firsts: list[int]  # those lines, and then the number of lines
    device: torch.device

    def __iter__(self) -> Iterator[TextLinks]:
        return self.shards.each(self.device)

    def joined(self) -> Links:
        """The symmetric links, with tokens numbered through the whole text."""
        keys, probabilities, shift = [], [], 0
        for shard in self:
            links = shard.symmetric()
            keys.append(links.keys + shift)
            probabilities.append(links.probabilities)
            shift += int(pair_keys(shard.offsets[0][-1], shard.offsets[1][-1]))
        return Links(torch.cat(keys), torch.cat(probabilities))

    def by_line(self, place_bits: int) -> Ragged:
        """On the host: (src place << place_bits) + tgt place."""
        lengths: list[Tensor] = []

        def places() -> Iterator[Tensor]:
            for shard in self:
                src, tgt = shard.symmetric().by_line(*shard.offsets)
                lengths.append(src.lengths.cpu())
                yield (src.values << place_bits) + tgt.values

        return Ragged.from_lengths(stored(places(), torch.int32), torch.cat(lengths))


def _offsets(sides: tuple[Ragged, Ragged], lines: slice, device: torch.device) -> tuple[Tensor, Tensor]:
    return sides[0].run(lines).offsets.to(device), sides[1].run(lines).offsets.to(device)


def train_and_link(
    linker: Linker, corpus: EncodedBitext, texts: Texts | None = None, stages: Stages | None = None
) -> CorpusLinks:
    """`texts` are the input's lines, with those that training leaves out. Without them the lines are the corpus's."""
    trainer, directions = linker.fit(corpus, stages)
    sides = (texts[0].lines, texts[1].lines) if texts else (corpus.src, corpus.tgt)
    rows = corpus.rows if texts else torch.arange(len(corpus))
    firsts = [0, *(int(rows[run.start]) for run in trainer.runs[1:]), len(sides[0])]

    def link_shard(run: slice, shard: ShardPass) -> TextLinks:
        number = trainer.runs.index(run)
        lines, trained = slice(firsts[number], firsts[number + 1]), rows[run] - firsts[number]
        offsets, chooser = (
            _offsets(sides, lines, linker.device),
            linker.chooser(shard.model, trainer.sides, shard.estimates),
        )
        batches = choose_all(shard.slotted, chooser, shard.expect, (offsets[0][trained], offsets[1][trained]))
        left_out = torch.ones(lines.stop - lines.start, dtype=torch.bool).index_fill_(0, trained, False).nonzero()[:, 0]
        if texts and len(left_out):
            src, tgt = (text.select(left_out + lines.start) for text in texts)
            batches += linker.link(src, tgt, (offsets[0][left_out], offsets[1][left_out]))
        return TextLinks(batches, offsets)

    shards = shared_results(len(trainer.runs), trainer.last_pass(directions, link_shard), linker.device)
    return CorpusLinks(shards, firsts, linker.device)


def link_texts(linker: Linker, texts: Texts) -> CorpusLinks:
    """Without learning from them."""
    sides = texts[0].lines, texts[1].lines
    runs = shard_pairs(sides[0].lengths, sides[1].lengths.clamp(max=MAX_LENGTH), linker.device)

    def link_shard(run: slice) -> TextLinks:
        offsets, (src, tgt) = (
            _offsets(sides, run, linker.device),
            (IndexedText(t.words, t.lines.run(run)) for t in texts),
        )
        return TextLinks(linker.link(src, tgt, offsets), offsets)

    shards = shared_results(len(runs), map(link_shard, own(runs)), linker.device)
    return CorpusLinks(shards, [*(run.start for run in runs), len(sides[0])], linker.device)


def link_corpus(corpus: EncodedBitext, settings: AlignSettings | None = None) -> Links:
    """Trains a new aligner for these links alone."""
    return train_and_link(Linker(settings or AlignSettings(), corpus.device), corpus).joined()
