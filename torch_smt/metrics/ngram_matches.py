"""BLEU's sufficient statistics for whole n-best lists at once. Tuning differentiates through them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_smt.tensors.ragged import Ragged

ORDERS = 4
_COMPARISONS_PER_STEP = 2**22


def _clipped_matches(outputs: Tensor, references: Tensor) -> Tensor:
    """The k-th copy of an n-gram matches if one of the `references` [references, outputs, width] has k copies."""
    width = outputs.shape[1]
    earlier = torch.ones(width, width, dtype=torch.bool, device=outputs.device).tril()
    real = (outputs != 0)[:, :, None]
    in_reference, in_self = (
        (outputs[:, :, None] == references[:, :, None]) & real,
        outputs[:, :, None] == outputs[:, None],
    )
    across, within, matches = in_reference, in_self & earlier, []
    for order in range(1, ORDERS + 1):
        available = across.sum(3, dtype=torch.int16).amax(0)
        matches.append(((within.sum(2, dtype=torch.int16) <= available) & (available > 0)).sum(1))
        across = across[..., :-1, :-1] & in_reference[..., order:, order:]
        within = within[:, :-1, :-1] & in_self[:, order:, order:]
    return torch.stack(matches, 1)


def bleu_statistics(outputs: Ragged, references: Sequence[Ragged], reference_of: Tensor) -> Tensor:
    """[outputs, 9]: matches of each order, n-grams of each order, and the nearest reference's length."""
    lengths = torch.stack([reference.lengths[reference_of] for reference in references]).sort(0).values
    misfit = (lengths - outputs.lengths).abs().float().masked_fill_(lengths == 0, torch.inf)
    wanted = lengths.gather(0, misfit.argmin(0, keepdim=True))[0]
    longer, order = torch.maximum(outputs.lengths, lengths[-1]).sort()
    matches = torch.zeros(len(outputs), ORDERS, dtype=torch.long, device=outputs.device)
    widths, end = longer.tolist(), len(outputs)
    while end:
        width = widths[end - 1] + ORDERS
        start = max(0, end - max(1, _COMPARISONS_PER_STEP // width**2))
        rows, end = order[start:end], start
        padded = torch.stack([reference.padded(reference_of[rows], width) for reference in references])
        matches[rows] = _clipped_matches(outputs.padded(rows, width), padded)
    totals = (outputs.lengths[:, None] - torch.arange(ORDERS, device=outputs.device)).clamp(min=0)
    return torch.cat([matches, totals, wanted[:, None]], 1).float()


def log_bleu(totals: Tensor, softness: float = 0.0) -> Tensor:
    """From summed statistics [..., 9]. `softness` rounds off the corner of the brevity penalty."""
    precision = ((totals[..., :ORDERS] + 0.01) / (totals[..., ORDERS:-1] + 0.01)).log().mean(-1)
    shortfall = totals[..., -1] / totals[..., ORDERS].clamp(min=1e-3) - 1
    return precision - (torch.nn.functional.softplus(shortfall, 1 / softness) if softness else shortfall.clamp(min=0))
