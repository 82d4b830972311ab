"""The sufficient statistics of BLEU and chrF for whole n-best lists at once. Tuning differentiates through them."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from numpy import ndarray
from torch import Tensor

from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.late import late_kernel, late_module
from torch_smt.runtime.parallel import map_batches
from torch_smt.tensors.lookup import KeyIndex, key_rows, pair_keys
from torch_smt.tensors.ragged import Ragged, spread, steps_of

hash_kernels = late_module("torch_smt.tensors.kernels")

BLEU_ORDERS, CHRF_ORDERS = 4, 6
_RECALL_WEIGHT = 2.0**2
_TOKENS_PER_STEP = 2**21
_TOKENS_PER_CPU_STEP = 2**18


@dataclass(frozen=True)
class _Ngrams:
    """The references' n-grams of one order, numbered sentence by sentence."""

    index: KeyIndex  # by the number of the n-gram without its last word, and that word
    most: Ragged  # [sentences, n-grams] how often any one reference has each


@late_kernel
def _match_one_order(
    buckets: ndarray,
    keys: ndarray,
    left: ndarray,
    words: ndarray,
    offsets: ndarray,
    order: int,
    numbers: ndarray,
    matches: ndarray,
) -> None:
    """Grows the n-gram at each token by a word, and counts those that match.

    `numbers` [tokens] has each n-gram's number, or -1 once it has failed to match. `left` [n-grams] is how often each
    may still match, and is restored after each output.
    """
    for row in range(len(matches)):
        starts = range(offsets[row], offsets[row + 1] - order)
        for start in starts:
            if numbers[start] >= 0:
                key = (numbers[start] << 32) | words[start + order]
                numbers[start] = buckets[hash_kernels.bucket_of(buckets, keys, key)]
            if numbers[start] >= 0:
                matches[row] += left[numbers[start]] > 0
                left[numbers[start]] -= 1
        for start in starts:
            if numbers[start] >= 0:
                left[numbers[start]] += 1


class ReferenceNgrams:
    """Numbers the n-grams of each sentence's references, so that matching a translation takes linear time.

    The n-gram of no words has its sentence's number, so the same words in two sentences are two n-grams.
    """

    def __init__(self, references: Sequence[Ragged], orders: int) -> None:
        self.orders = orders
        sentences = len(references[0])
        text = Ragged.cat(references)
        self._lengths = text.lengths.view(len(references), -1).sort(0).values  # [references, sentences]
        row, place = spread(text.lengths)  # [tokens]
        room = text.lengths[row] - place
        starts = torch.arange(len(row), device=row.device)
        numbers = row % sentences  # of the n-gram at each start
        sentence_of_ngram = torch.arange(sentences, device=row.device)
        self._ngrams: list[_Ngrams] = []
        for order in range(orders):
            # 1. Each n-gram that has room grows by a word, and the distinct ones are numbered.
            fits = (room[starts] > order).nonzero()[:, 0]
            starts = starts[fits]
            keys, numbers = pair_keys(numbers[fits], text.values[starts + order]).unique(return_inverse=True)
            sentence_of_ngram = sentence_of_ngram[key_rows(keys)]

            # 2. Count each in each reference, and keep the highest count.
            reference = row[starts] // sentences
            counts = torch.bincount(numbers * len(references) + reference, minlength=len(keys) * len(references))
            most = counts.view(-1, len(references)).amax(1)
            sizes = torch.bincount(sentence_of_ngram, minlength=sentences)
            self._ngrams.append(_Ngrams(KeyIndex(keys), Ragged.from_lengths(most, sizes)))

    def _matches_fused(self, outputs: Ragged, sentences: Tensor) -> Tensor:
        numbers = sentences.repeat_interleave(outputs.lengths)
        matches = numbers.new_zeros(self.orders, len(outputs))
        for order, ngrams in enumerate(self._ngrams):
            inputs = arrays(ngrams.index.keys, ngrams.most.values.clone(), outputs.values, outputs.offsets)
            _match_one_order(ngrams.index.buckets, *inputs, order, *arrays(numbers, matches[order]))
        return matches.T

    def _matches(self, outputs: Ragged, sentences: Tensor) -> Tensor:
        """Returns [outputs, orders] the n-grams that match. Each does so at most as often as one reference has it."""
        if uses_kernels(outputs.device, len(outputs.values)):
            return self._matches_fused(outputs, sentences)
        row, place = spread(outputs.lengths)  # [tokens]
        room = outputs.lengths[row] - place
        starts = torch.arange(len(row), device=row.device)
        numbers = sentences[row]
        matches = []
        for order, ngrams in enumerate(self._ngrams):
            # 1. Each n-gram that has matched so far grows by a word, and is kept if a reference still has it.
            last_words = outputs.values.take((starts + order).clamp(max=len(room) - 1))
            numbers = ngrams.index.find(pair_keys(numbers, last_words))
            kept = ((numbers >= 0) & (room.take(starts) > order)).nonzero()[:, 0]
            starts = starts.take(kept)
            numbers = numbers.take(kept)
            row = row.take(kept)

            # 2. Each output gets a cell for each n-gram of its sentence, in which its counts are clipped.
            allowed = ngrams.most.select(sentences)  # [outputs, n-grams]
            cells = numbers + (allowed.offsets[:-1] - ngrams.most.offsets[sentences]).take(row)
            counts = torch.bincount(cells, minlength=len(allowed.values))
            matches.append(allowed.with_values(counts.minimum(allowed.values)).sums())
        return torch.stack(matches, 1)

    def statistics(self, outputs: Ragged, sentences: Tensor) -> Tensor:
        """Returns [outputs, 2 orders + 1]: each order's matches, its n-grams, and the nearest reference's length."""
        device = outputs.device
        steps = steps_of(outputs.lengths + 1, _TOKENS_PER_CPU_STEP if device.type == "cpu" else _TOKENS_PER_STEP)
        matches = torch.cat(
            list(map_batches(lambda step: self._matches(outputs.run(step), sentences[step]), steps, device))
        )
        totals = (outputs.lengths[:, None] - torch.arange(self.orders, device=outputs.device)).clamp(min=0)
        lengths = self._lengths[:, sentences]  # [references, outputs]; an empty line is no reference
        misfit = (lengths - outputs.lengths).abs().float().masked_fill_(lengths == 0, torch.inf)
        nearest = lengths.gather(0, misfit.argmin(0, keepdim=True)).T
        return torch.cat([matches, totals, nearest], 1).float()


def length_ratio(totals: Tensor) -> Tensor:
    """Returns the outputs' length over the references'. Here and below, `totals` is a sum of rows of `statistics`."""
    return totals[len(totals) // 2].clamp(min=1e-3) / totals[-1]


def log_bleu(totals: Tensor, softness: float = 0.0) -> Tensor:
    """Returns the logarithm of BLEU. `softness` rounds off the corner of the brevity penalty."""
    precision = ((totals[:BLEU_ORDERS] + 0.01) / (totals[BLEU_ORDERS:-1] + 0.01)).log().mean()
    shortfall = 1 / length_ratio(totals) - 1
    penalty = torch.nn.functional.softplus(shortfall, 1 / softness) if softness else shortfall.clamp(min=0)
    return precision - penalty


def log_chrf(totals: Tensor, sentences: int) -> Tensor:
    """Returns the logarithm of chrF, from statistics over letters. It is exact if each reference has 5 or more."""
    matches = totals[:CHRF_ORDERS] + 0.01
    proposed = totals[CHRF_ORDERS:-1]
    wanted = totals[-1] - sentences * torch.arange(CHRF_ORDERS, device=totals.device)
    precision = (matches / proposed.maximum(matches)).mean()
    recall = (matches / wanted.maximum(matches)).mean()
    return ((1 + _RECALL_WEIGHT) * precision * recall / (_RECALL_WEIGHT * precision + recall)).log()
