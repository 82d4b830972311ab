"""Training both directions on the product of their link posteriors (Liang, Taskar and Klein 2006)."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from torch_smt.core.device import release_freed_memory
from torch_smt.core.groups import add_at, sum_by
from torch_smt.core.parallel import map_batches
from torch_smt.core.progress import log, progress
from torch_smt.core.ragged import Ragged
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, Expectation
from torch_smt.models.estimates import Estimates, WordEstimates
from torch_smt.models.joint import JointModel
from torch_smt.models.lexicon import CLOSING, FERTILITIES, LINKED, OPENING, SEEN, Lexicon
from torch_smt.text.vocabulary import PAD, RESERVED
from torch_smt.training.em import ModelCounts

_NEGLIGIBLE = 1e-5


def agreed_links(found: Sequence[Expectation]) -> Tensor:
    """[src, tgt, batch]. Dropping the negligible ones spares most of the writes to the table."""
    return torch.threshold_(found[0].links * found[1].links.transpose(0, 1), _NEGLIGIBLE, 0)


def _count_words(side: WordEstimates, text: Ragged) -> None:
    tokens, size = text.values, len(side.vocabulary)
    marks = side.spelling.is_punctuation.float().index_select(0, tokens)
    side.own[:, SEEN] = torch.bincount(tokens, minlength=size)
    side.own[:, OPENING] = sum_by(tokens, marks.roll(1).index_fill_(0, text.offsets[:-1], 1), size)
    side.own[:, CLOSING] = sum_by(tokens, marks.roll(-1).index_fill_(0, text.offsets[1:] - 1, 1), size)
    side.types += int((side.ids[RESERVED:] < RESERVED).sum())


class AgreementTrainer:
    def __init__(self, corpus: EncodedBitext, lexicon: Lexicon) -> None:
        """`lexicon` is what is known already."""
        self.corpus = corpus
        self.slotted = SlottedCorpus.of(corpus.src, corpus.tgt)
        self.estimates = Estimates(lexicon, corpus.src_vocabulary, corpus.tgt_vocabulary, self.slotted.keys)
        self.estimates.start_training()
        # Each cell's link from the last pass. Counts are made from the rounded values, so they subtract exactly.
        sizes = [slots.numel() for slots in self.slotted.slots]
        self._links = torch.empty(sum(sizes), dtype=torch.bfloat16, device=corpus.device).split(sizes)
        self._passes = 0
        for side, text in zip(self.estimates.sides, (corpus.src, corpus.tgt)):
            _count_words(side, text)

    def model(self, directions: Sequence[AlignmentModel]) -> JointModel:
        src, tgt = (side.table() for side in self.estimates.sides)
        return JointModel(self.estimates.cells, (src, tgt), (directions[0], directions[1]))

    def expect(self, model: JointModel, number: int, learn: bool) -> list[Expectation]:
        """The E-step for that batch, with each cell's own link left out."""
        slots = self.slotted.slots[number]
        last = self._links[number].view(slots.shape).float() if self._passes else None
        return model.expect(self.slotted.batches[number], slots, last, leave_out=True, learn=learn)

    def _step(self, model: JointModel, number: int) -> tuple[list[Expectation], Tensor, list[Tensor]]:
        """Also [3, words, batch] for each side: a token's links, and how far they fall short of 1 or exceed it."""
        found, by_token = self.expect(model, number, learn=True), []
        agreed = agreed_links(found)
        agreed.copy_(self._links[number].view(agreed.shape).copy_(agreed))
        for side in (0, 1):
            fertility = found[1 - side].links.sum(0)
            by_token.append(
                torch.stack([agreed.sum(1 - side), (1 - fertility).clamp_(min=0), (fertility - 1).clamp_(0, 1)])
            )
        return found, agreed, by_token

    def train(self, directions: Sequence[AlignmentModel], passes: int, quiet: bool = False) -> None:
        device, batches, sides = self.corpus.device, self.slotted.batches, self.estimates.sides
        links = torch.empty_like(self.slotted.keys, dtype=torch.float64)
        release_freed_memory()
        for turn in range(1, passes + 1):
            model = self.model(directions)
            links.zero_()
            by_word = [links.new_zeros(3, len(side.vocabulary)) for side in sides]
            counts = [ModelCounts(direction, device) for direction in directions]
            steps = map_batches(partial(self._step, model), range(len(batches)), device)
            for number, (found, agreed, by_token) in enumerate(progress(steps, directions[0].name, len(batches))):
                add_at(links, self.slotted.slots[number], agreed)
                for side, ids in enumerate((batches[number].src_ids, batches[number].tgt_ids)):
                    counts[side].add(found[side])
                    for totals, weights in zip(by_word[side], by_token[side]):
                        add_at(totals, ids, weights)
            self.estimates.set_links(links)
            self._passes += 1
            for direction, own_counts, words, (linked, barren, multiple) in zip(directions, counts, sides, by_word):
                direction.maximize(own_counts.tables)
                words.own[:, LINKED] = linked
                words.own[:, FERTILITIES] = torch.stack([barren, words.own[:, SEEN] - barren - multiple, multiple], 1)
                words.own[PAD] = 0
            share = 2 * float(links.sum()) / (len(self.corpus.src.values) + len(self.corpus.tgt.values))
            (log.debug if quiet else log.info)(
                f"aligning, {directions[0].name}, pass {turn}: the directions agree on {share:.1%} of the words"
            )
