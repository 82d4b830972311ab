"""From the two directions' posteriors to the links that people would draw.

People also link words that no model would, such as an article with no counterpart to its noun's translation.
The rule is a small network over a cell, its neighbours and its two words. It reads no word or language as such,
and is symmetric by construction: swapping the sides, or writing both backwards, gives the same links.
`scripts/fit_link_rule.py` fits its weights.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import product

import torch
from torch import Tensor

from torch_smt.align.joint import JointModel, Posteriors
from torch_smt.align.link_evidence import NO_CANDIDATE, Evidence, input_order
from torch_smt.align.links import BatchLinks, Links, likeliest_partners
from torch_smt.align.word_columns import UNIGRAM
from torch_smt.runtime.device import uses_kernels
from torch_smt.tensors.lookup import pair_keys
from torch_smt.text.vocabulary import PAD

THRESHOLD = 0.4
"""The probability that a link needs under the rule."""
_THRESHOLD_WITHOUT_RULE = 0.5


@dataclass(frozen=True)
class LinkRule:
    hidden: Tensor  # [inputs + 1, units]; the last row is the bias
    output: Tensor  # [units + 1]; likewise

    @staticmethod
    @cache
    def packaged() -> "LinkRule":
        weights = json.loads((files("torch_smt.align") / "link_rule.json").read_text())
        hidden = torch.tensor(weights["hidden"], dtype=torch.float32)
        output = torch.tensor(weights["output"], dtype=torch.float32)
        return LinkRule(hidden, output).symmetric()

    def symmetric(self) -> "LinkRule":
        """Returns a rule with each unit four times: as it is, mirrored, with the sides swapped, and both."""
        bias_row = len(self.hidden) - 1
        orders = [[*input_order(swapped, mirrored), bias_row] for swapped, mirrored in product((False, True), repeat=2)]
        hidden = torch.cat([self.hidden[order] for order in orders], 1)
        return LinkRule(hidden, torch.cat([self.output[:-1].repeat(len(orders)), self.output[-1:]]))

    def to(self, device: torch.device) -> "LinkRule":
        return LinkRule(self.hidden.to(device), self.output.to(device))

    def logits(self, inputs: Tensor) -> Tensor:
        """Returns the log odds [candidates] of a link, from `Evidence.candidate_inputs`."""
        return torch.addmm(self.hidden[-1], inputs, self.hidden[:-1]).relu() @ self.output[:-1] + self.output[-1]

    def log_odds(self, evidence: Evidence) -> Tensor:
        """Returns [src, tgt, batch], very low for all but the candidates. A cell of padding can be a candidate."""
        if uses_kernels(evidence.by_src.device, evidence.by_src.numel()):
            return self._log_odds_fused(evidence)
        inputs, is_candidate = evidence.candidate_inputs()
        return torch.full_like(evidence.similarity, NO_CANDIDATE).masked_scatter_(is_candidate, self.logits(inputs))

    def _log_odds_fused(self, evidence: Evidence) -> Tensor:
        from torch_smt.align import link_rule_kernels

        odds = link_rule_kernels.link_log_odds(
            all_by_src=evidence.by_src.flatten(0, 1).numpy(),
            all_by_tgt=evidence.by_tgt.flatten(0, 1).numpy(),
            all_similarity=evidence.similarity.flatten(0, 1).numpy(),
            all_src_inputs=evidence.word_inputs(0).flatten(0, 1).numpy(),
            all_tgt_inputs=evidence.word_inputs(1).flatten(0, 1).numpy(),
            hidden=self.hidden.T.contiguous().numpy(),
            output=self.output.numpy(),
        )
        return torch.from_numpy(odds).view(evidence.by_src.shape)


class LinkChooser:
    """Takes the last step for each batch, from its posteriors to its links.

    Args:
        traits: [words, `Traits`] for each side.
        similarity: [slots] of the two words' spellings.
        use_rule: if not, a link's probability is the mean of the two directions'.
        threshold: the probability that a link needs, if not the usual one.
    """

    def __init__(
        self, model: JointModel, traits: Sequence[Tensor], similarity: Tensor, use_rule: bool, threshold: float | None
    ) -> None:
        self._rule = LinkRule.packaged().to(similarity.device) if use_rule else None
        self._traits = traits
        self._similarity = similarity
        usual_threshold = THRESHOLD if use_rule else _THRESHOLD_WITHOUT_RULE
        self._threshold = usual_threshold if threshold is None else threshold
        self._unigram_logs = [table[:, UNIGRAM].log() for table in model.word_tables]
        for logs in self._unigram_logs:
            logs[PAD] = 0

    def evidence(self, posteriors: Posteriors) -> Evidence:
        batch, slots = posteriors.cells.batch, posteriors.cells.slots
        return Evidence(
            by_src=posteriors.by_src,
            by_tgt=posteriors.by_tgt.contiguous(),
            similarity=self._similarity.index_select(0, slots.view(-1)).view(slots.shape).float(),
            traits=(torch.embedding(self._traits[0], batch.src_ids), torch.embedding(self._traits[1], batch.tgt_ids)),
        )

    def _by_rule(self, rule: LinkRule, posteriors: Posteriors) -> tuple[Tensor, Tensor]:
        """Returns the linked cells, as places in the flattened [src, tgt, batch], and their probabilities."""
        odds = rule.log_odds(self.evidence(posteriors))

        # The rule has seen only sentences. It would doubt a word and its translation that stand alone.
        batch = posteriors.cells.batch
        stand_alone = (batch.src_lengths == 1) & (batch.tgt_lengths == 1)
        agreed = posteriors.by_src[0, 0] * posteriors.by_tgt[0, 0]
        odds[0, 0] = torch.where(stand_alone, agreed.logit(1e-6), odds[0, 0])

        is_real = posteriors.cells.slots.bool()
        is_linked = (odds > math.log(self._threshold / (1 - self._threshold))) & is_real
        linked = is_linked.view(-1).nonzero()[:, 0]
        return linked, odds.take(linked).sigmoid_()

    def _by_mean(self, posteriors: Posteriors) -> tuple[Tensor, Tensor]:
        """Returns what `_by_rule` does."""
        total = posteriors.by_src + posteriors.by_tgt
        linked = (total > 2 * self._threshold).flatten().nonzero()[:, 0]
        return linked, (total.take(linked) / 2).clamp_(max=1)

    def choose(self, posteriors: Posteriors, starts: tuple[Tensor, Tensor]) -> BatchLinks:
        """`starts` [batch] are each pair's first token in the whole text, on each side."""
        batch = posteriors.cells.batch
        src_length, tgt_length, pairs = batch.shape
        linked, probabilities = self._by_rule(self._rule, posteriors) if self._rule else self._by_mean(posteriors)

        # A link's key is that of its cell within the pair, plus that of the pair's first tokens.
        src_places = torch.arange(src_length, device=linked.device)
        tgt_places = torch.arange(tgt_length, device=linked.device)
        cell = linked // pairs
        pair = linked - cell * pairs
        keys = pair_keys(src_places[:, None], tgt_places).take(cell) + pair_keys(*starts).take(pair)

        src_logs, tgt_logs = self._unigram_logs
        return BatchLinks(
            links=Links(keys, probabilities),
            starts=starts,
            partners=[likeliest_partners(direction.links) for direction in posteriors.directions],
            log_likelihoods=torch.stack([direction.log_likelihood for direction in posteriors.directions]),
            baselines=torch.stack([src_logs[batch.src_ids].sum(0), tgt_logs[batch.tgt_ids].sum(0)]),
        )
