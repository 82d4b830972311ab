"""Training both directions on the product of their link posteriors (Liang, Taskar and Klein 2006)."""

from collections.abc import Sequence

import torch
from torch import Tensor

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
        self.links: list[Tensor | None] = [None] * len(self.slotted.batches)  # each batch's, from the last pass
        for side, text in zip(self.estimates.sides, (corpus.src, corpus.tgt)):
            _count_words(side, text)

    def model(self, directions: Sequence[AlignmentModel]) -> JointModel:
        src, tgt = (side.table() for side in self.estimates.sides)
        return JointModel(self.estimates.cells, (src, tgt), (directions[0], directions[1]))

    def _step(self, model: JointModel, number: int) -> tuple[list[Expectation], Tensor, list[Tensor]]:
        """Also, for each side's tokens, [3, words, batch] their links and how far these fall short of 1 or exceed it."""
        found = model.expect(self.slotted.batches[number], self.slotted.slots[number], self.links[number], True)
        agreed, by_token = agreed_links(found), []
        for side in (0, 1):
            fertility = found[1 - side].links.sum(0)
            by_token.append(
                torch.stack([agreed.sum(1 - side), (1 - fertility).clamp_(min=0), (fertility - 1).clamp_(0, 1)])
            )
        return found, agreed, by_token

    def train(self, directions: Sequence[AlignmentModel], passes: int) -> None:
        device, batches, sides = self.corpus.device, self.slotted.batches, self.estimates.sides
        for turn in range(1, passes + 1):
            model = self.model(directions)
            links = torch.zeros_like(self.estimates.links, dtype=torch.float64)
            by_word = [links.new_zeros(3, len(side.vocabulary)) for side in sides]
            counts = [ModelCounts(direction, device) for direction in directions]
            steps = map_batches(lambda number, model=model: self._step(model, number), range(len(batches)), device)  # type: ignore[misc]
            for number, (found, agreed, by_token) in enumerate(progress(steps, directions[0].name, len(batches))):
                self.links[number] = agreed
                add_at(links, self.slotted.slots[number], agreed)
                for side, words in enumerate((batches[number].src, batches[number].tgt)):
                    counts[side].add(found[side])
                    for totals, weights in zip(by_word[side], by_token[side]):
                        add_at(totals, words, weights)
            self.estimates.set_links(links)
            for direction, own_counts, words, (linked, barren, multiple) in zip(directions, counts, sides, by_word):
                direction.maximize(own_counts.tables)
                words.own[:, LINKED] = linked
                words.own[:, FERTILITIES] = torch.stack([barren, words.own[:, SEEN] - barren - multiple, multiple], 1)
                words.own[PAD] = 0
            share = 2 * float(links.sum()) / (len(self.corpus.src.values) + len(self.corpus.tgt.values))
            log.info(f"aligning, {directions[0].name}, pass {turn}: the directions agree on {share:.1%} of the words")
