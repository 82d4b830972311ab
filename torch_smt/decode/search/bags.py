"""Bag translation: the order of a sentence's words that the language model likes best."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_smt.decode.settings import MAX_BEAM
from torch_smt.lm.class_model import ClassLanguageModel
from torch_smt.lm.language_model import LanguageModel
from torch_smt.lm.ngrams import EMPTY, NgramModel
from torch_smt.runtime.device import job_of
from torch_smt.runtime.errors import LineError, require
from torch_smt.runtime.movable import moved
from torch_smt.runtime.parallel import map_batches
from torch_smt.runtime.progress import progress
from torch_smt.tensors.groups import best_in_groups, hash_columns, is_winner
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import END, IndexedText, Vocabulary, as_lines

EXACT_UP_TO = 10
MAX_BAG = 200
_CLASS_WEIGHT = 0.7
_LEAST_WORDS_FOR_KERNELS = 1000
_EXPANSIONS_PER_BATCH = 2**19


@dataclass(frozen=True)
class _Mixture:
    """A model of words, and one of their classes. A state holds both of theirs."""

    words: NgramModel
    classes: ClassLanguageModel

    @property
    def start_state(self) -> int:
        return self.words.start_state << 32 | self.classes.ngrams.start_state

    def prepare(self) -> None:
        self.words.prepare()
        self.classes.ngrams.prepare()

    def advance(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        word_states, class_states = split_keys(states)
        class_of = self.classes.classes
        classes = class_of[words.clamp(max=len(class_of) - 1)]
        word_scores, word_states = self.words.advance(word_states, words)
        class_scores, class_states = self.classes.ngrams.advance(class_states, classes)
        return word_scores + _CLASS_WEIGHT * class_scores, pair_keys(word_states, class_states)


def arrange(model: NgramModel | _Mixture, bags: Tensor, beam: int | None) -> Tensor:
    """Returns the best order of each row of `bags` [bags, words]. With no beam the search is exact."""
    count, size = bags.shape
    bags = bags.sort(1).values
    is_repeat = (bags == bags.roll(1, 1)) & (torch.arange(size, device=bags.device) > 0)
    # Scores are measured against the words' unigram scores, so that leaving the rare words for last gains nothing.
    unigram_scores, _ = model.advance(bags.new_full((count * size,), EMPTY), bags.reshape(-1, 1))
    unigram_scores = unigram_scores.view(count, size)
    numbers = torch.arange(1, size + 1, device=bags.device)
    marks = hash_columns(numbers, numbers, numbers)  # a set of places is known by the sum of their marks

    # Each bag starts with one empty hypothesis. These tensors have a row for every hypothesis of every bag.
    bag = torch.arange(count, device=bags.device)
    score = unigram_scores.new_zeros(count)
    state = torch.full_like(bag, model.start_state)
    is_used = torch.zeros_like(is_repeat)
    used_key = torch.zeros_like(bag)
    history = []
    for step in range(size):
        # 1. Extend each hypothesis by each unused word. Equal words go in one order.
        parent, place = (~is_used & (~is_repeat[bag] | is_used.roll(1, 1))).nonzero().T
        bag = bag[parent]
        gain, state = model.advance(state[parent], bags[bag, place, None])
        score = score[parent] + gain - unigram_scores[bag, place]
        used_key = used_key[parent] + marks[place]
        if step + 1 == size:
            score += model.advance(state, torch.full_like(state, END)[:, None])[0]

        # 2. Merge those with the same words left and the same state, and keep the best.
        kept = is_winner(hash_columns(bag, used_key, state), score).nonzero()[:, 0]
        if beam:
            kept = kept[best_in_groups(bag[kept], score[kept], beam)]
        bag = bag[kept]
        score = score[kept]
        state = state[kept]
        used_key = used_key[kept]
        is_used = is_used[parent[kept]].scatter_(1, place[kept, None], True)
        history.append((parent[kept], place[kept]))

    # 3. Follow each bag's best hypothesis back.
    best = best_in_groups(bag, score, 1)
    order = []
    for parent, place in reversed(history):
        order.append(place[best])
        best = parent[best]
    return bags.gather(1, torch.stack(order[::-1], 1))


def rearranged(model: NgramModel | _Mixture, text: Ragged, beam: int = 200) -> Tensor:
    """Returns the order of the text's tokens that arranges each line. A line past the limit stays as it is."""
    lengths = text.lengths
    model.prepare()
    batches = []  # each of lines of one length
    for size in lengths[(lengths > 0) & (lengths <= MAX_BAG)].unique().tolist():
        expansions = size * (2**size if size <= EXACT_UP_TO else beam)
        rows = (lengths == size).nonzero()[:, 0]
        batches += [(size, part) for part in rows.split(max(1, _EXPANSIONS_PER_BATCH // expansions))]

    def arrange_batch(batch: tuple[int, Tensor]) -> tuple[Tensor, Tensor]:
        """Returns places in the text, and the token that goes to each. Sorting both orders pairs up equal words."""
        size, rows = batch
        bags = text.padded(rows, size).long()
        starts = text.offsets[rows, None]
        arranged = arrange(model, bags, beam if size > EXACT_UP_TO else None)
        return starts + arranged.argsort(dim=1, stable=True), starts + bags.argsort(dim=1, stable=True)

    order = torch.arange(len(text.values), device=text.device)
    for places, tokens in progress(map_batches(arrange_batch, batches, text.device), "arranging", len(batches)):
        order[places] = tokens
    return order


def unscramble(
    model: LanguageModel, lines: Iterable[str], *, beam: int = 200, class_lm: ClassLanguageModel | None = None
) -> list[str]:
    """Each line's tokens in their likeliest order: exactly up to 10 of them, and by beam search up to 200.

    Args:
        class_lm: from `train_class_model` on the corpus that `model` was trained on, to judge the orders too.
    """
    fits = not class_lm or len(class_lm.classes) == len(model.vocabulary) + 1
    require(fits, "the class model was made from another corpus")
    judge = _Mixture(model.ngrams, moved(class_lm, model.device)) if class_lm else model.ngrams
    require(1 <= beam <= MAX_BEAM, f"beam must be from 1 to {MAX_BEAM}, not {beam}")
    text = IndexedText.of(as_lines(lines))
    lengths = text.lines.lengths
    for line in (lengths > MAX_BAG).nonzero()[:1, 0].tolist():
        raise LineError(f"line {line + 1}: {int(lengths[line]):,} words, past the limit of {MAX_BAG} for a bag")
    # Sorted, so that ties between unknown words fall the same way whatever else is in the batch.
    vocabulary: Vocabulary = model.vocabulary.extended(sorted(text.words))
    ids = vocabulary.encode(text).to(model.ngrams.keys.device)
    with job_of(len(ids.values), _LEAST_WORDS_FOR_KERNELS):
        arranged = ids.with_values(ids.values[rearranged(judge, ids, beam)])
    return [" ".join(vocabulary.words[word] for word in line) for line in arranged.tolist()]
