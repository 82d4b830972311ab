"""The sufficient statistics of BLEU and chrF for whole n-best lists at once. Tuning differentiates through them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.tensors.lookup import KeyIndex, key_rows, pair_keys
from torch_smt.tensors.ragged import Ragged, spread, steps_of

BLEU_ORDERS, CHRF_ORDERS = 4, 6
_RECALL_WEIGHT = 2.0**2
_TOKENS_PER_STEP = 2**21


class ReferenceNgrams:
    """Numbers the n-grams of each sentence's references, so that matching a translation takes linear time."""

    def __init__(self, references: Sequence[Ragged], orders: int) -> None:
        self.orders, sentences, text = orders, len(references[0]), Ragged.cat(references)
        self._lengths = text.lengths.view(len(references), -1).sort(0).values
        row, place = spread(text.lengths)
        starts, room = torch.arange(len(row), device=row.device), text.lengths[row] - place
        numbers, owners = row % sentences, torch.arange(sentences, device=row.device)
        self._levels: list[tuple[KeyIndex, Ragged]] = []
        for order in range(orders):
            fits = (room[starts] > order).nonzero()[:, 0]
            starts = starts[fits]
            keys, numbers = pair_keys(numbers[fits], text.values[starts + order]).unique(return_inverse=True)
            owners = owners[key_rows(keys)]
            counts = torch.bincount(
                numbers * len(references) + row[starts] // sentences, minlength=len(keys) * len(references)
            )
            most = counts.view(-1, len(references)).amax(1)
            self._levels.append(
                (KeyIndex(keys), Ragged.from_lengths(most, torch.bincount(owners, minlength=sentences)))
            )

    def _matches_fused(self, outputs: Ragged, sentences: Tensor) -> Tensor:
        from torch_smt.metrics import kernels

        text = arrays(outputs.values.long(), outputs.offsets, sentences.repeat_interleave(outputs.lengths))
        matches = sentences.new_zeros(self.orders, len(outputs))
        for order, (index, most) in enumerate(self._levels):
            scratch = arrays(sentences.new_zeros(len(most.values) + 1), matches[order])
            kernels.match_order(index.buckets, *arrays(index.keys, most.values), order, *text, *scratch)
        return matches.T

    def _matches(self, outputs: Ragged, sentences: Tensor) -> Tensor:
        """An n-gram matches as often as one reference has it."""
        if uses_kernels(outputs.device):
            return self._matches_fused(outputs, sentences)
        row, place = spread(outputs.lengths)
        starts, room, numbers, matches = (
            torch.arange(len(row), device=row.device),
            outputs.lengths[row] - place,
            sentences[row],
            [],
        )
        for order, (index, most) in enumerate(self._levels):
            numbers = index.find(pair_keys(numbers, outputs.values.take((starts + order).clamp(max=len(room) - 1))))
            kept = ((numbers >= 0) & (room.take(starts) > order)).nonzero()[:, 0]
            starts, numbers, row = starts.take(kept), numbers.take(kept), row.take(kept)
            allowed = most.select(sentences)
            cells = numbers + (allowed.offsets[:-1] - most.offsets[sentences]).take(row)
            matches.append(
                allowed.with_values(torch.bincount(cells, minlength=len(allowed.values)).minimum(allowed.values)).sums()
            )
        return torch.stack(matches, 1)

    def statistics(self, outputs: Ragged, sentences: Tensor) -> Tensor:
        """[outputs, 2 orders + 1]: matches of each order, n-grams of each order, and the nearest reference's length."""
        lengths = self._lengths[:, sentences]
        misfit = (lengths - outputs.lengths).abs().float().masked_fill_(lengths == 0, torch.inf)
        steps = steps_of(outputs.lengths + 1, _TOKENS_PER_STEP)
        matches = torch.cat([self._matches(outputs.run(step), sentences[step]) for step in steps])
        totals = (outputs.lengths[:, None] - torch.arange(self.orders, device=outputs.device)).clamp(min=0)
        return torch.cat([matches, totals, lengths.gather(0, misfit.argmin(0, keepdim=True)).T], 1).float()


def length_ratio(totals: Tensor) -> Tensor:
    """From summed statistics, as those below."""
    return totals[len(totals) // 2].clamp(min=1e-3) / totals[-1]


def log_bleu(totals: Tensor, softness: float = 0.0) -> Tensor:
    """`softness` rounds off the corner of the brevity penalty."""
    precision = ((totals[:BLEU_ORDERS] + 0.01) / (totals[BLEU_ORDERS:-1] + 0.01)).log().mean()
    shortfall = 1 / length_ratio(totals) - 1
    return precision - (torch.nn.functional.softplus(shortfall, 1 / softness) if softness else shortfall.clamp(min=0))


def log_chrf(totals: Tensor, sentences: int) -> Tensor:
    """Over letters. It is exact if each reference has 5 or more."""
    matches, wanted = (
        totals[:CHRF_ORDERS] + 0.01,
        totals[-1] - sentences * torch.arange(CHRF_ORDERS, device=totals.device),
    )
    precision, recall = ((matches / size.maximum(matches)).mean() for size in (totals[CHRF_ORDERS:-1], wanted))
    return ((1 + _RECALL_WEIGHT) * precision * recall / (_RECALL_WEIGHT * precision + recall)).log()
