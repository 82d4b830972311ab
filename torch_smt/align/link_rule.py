"""From the two directions' posteriors to the links that people would draw.

People also link words that no model would, such as an article with no counterpart to its noun's translation.
The rule is a small network over a cell, its neighbours and its two words. It reads no word or language as such,
and is symmetric by construction: swapping the sides, or writing both backwards, gives the same links.
A second rule also reads an encoder's similarities. `scripts/fit_link_rule.py` fits the weights of both.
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
from torch_smt.align.link_evidence import INPUTS, INPUTS_WITH_ENCODER, NO_CANDIDATE, Evidence, input_order
from torch_smt.align.links import BatchLinks, Links, likeliest_partners
from torch_smt.align.priors import Priors
from torch_smt.align.word_columns import UNIGRAM
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.errors import require
from torch_smt.tensors.lookup import pair_keys
from torch_smt.text.vocabulary import PAD

THRESHOLD = 0.4
"""The probability that a link needs under the rule."""
_THRESHOLD_WITHOUT_RULE = 0.5
ENCODER_RULE_SHARE = 0.75
"""The second rule's share of a link's probability, if the encoder has its full weight. It falls with that weight."""


@dataclass(frozen=True)
class LinkRule:
    hidden: Tensor  # [inputs + 1, units]; the last row is the bias
    output: Tensor  # [units + 1]; likewise

    @staticmethod
    @cache
    def packaged(reads_encoder: bool = False) -> "LinkRule":
        """Returns a rule as it was fitted, with each unit once. It is used through `symmetric`."""
        name = "link_rule_with_encoder.json" if reads_encoder else "link_rule.json"
        weights = json.loads((files("torch_smt.align") / name).read_text())
        hidden = torch.tensor(weights["hidden"], dtype=torch.float32)
        output = torch.tensor(weights["output"], dtype=torch.float32)
        return LinkRule(hidden, output)

    @property
    def reads_encoder(self) -> bool:
        return len(self.hidden) - 1 == INPUTS_WITH_ENCODER

    def state(self) -> State:
        return {"hidden": self.hidden, "output": self.output}

    @classmethod
    def from_state(cls, state: State) -> "LinkRule":
        # The CPU kernel indexes the weights without checking.
        rows, units = state["hidden"].shape
        shapes_fit = rows - 1 in (INPUTS, INPUTS_WITH_ENCODER) and state["output"].shape == (units + 1,)
        require(shapes_fit, "the link rule's weights do not fit together")
        return cls(state["hidden"].float(), state["output"].float())

    def symmetric(self) -> "LinkRule":
        """Returns a rule with each unit four times: as it is, mirrored, with the sides swapped, and both."""
        inputs = len(self.hidden) - 1  # which is also the row of the bias
        turns = product((False, True), repeat=2)
        orders = [[*input_order(swapped, mirrored)[:inputs], inputs] for swapped, mirrored in turns]
        hidden = torch.cat([self.hidden[order] for order in orders], 1)
        return LinkRule(hidden, torch.cat([self.output[:-1].repeat(len(orders)), self.output[-1:]]))

    def to(self, device: torch.device) -> "LinkRule":
        return LinkRule(self.hidden.to(device), self.output.to(device))

    def logits(self, inputs: Tensor) -> Tensor:
        """Returns the log odds [candidates] of a link, from `Evidence.candidate_inputs`."""
        return torch.addmm(self.hidden[-1], inputs, self.hidden[:-1]).relu() @ self.output[:-1] + self.output[-1]

    def log_odds(self, evidence: Evidence) -> Tensor:
        """Returns [src, tgt, batch], very low for all but the candidates. A cell of padding can be a candidate."""
        if not self.reads_encoder and uses_kernels(evidence.by_src.device, evidence.by_src.numel()):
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
        priors: of the lines that the batches' rows number.
        own_rule: one that was fitted to the user's gold links. If it reads an encoder, it serves the pairs read.
    """

    def __init__(
        self,
        model: JointModel,
        traits: Sequence[Tensor],
        similarity: Tensor,
        use_rule: bool,
        threshold: float | None,
        priors: Priors | None = None,
        own_rule: LinkRule | None = None,
    ) -> None:
        self._model = model
        self._priors = priors
        self._use_rule = use_rule

        # The user's own rule holds their conventions, so no packaged rule is mixed with it.
        rule = LinkRule.packaged()
        self._encoder_rule = None
        self._encoder_share = 1.0
        if own_rule and not own_rule.reads_encoder:
            rule = own_rule
        elif own_rule:
            self._encoder_rule = own_rule.symmetric().to(similarity.device)
        elif priors and priors.similarities:
            self._encoder_rule = LinkRule.packaged(reads_encoder=True).symmetric().to(similarity.device)
            self._encoder_share = ENCODER_RULE_SHARE * priors.trust
        self._rule = rule.symmetric().to(similarity.device)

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

    def _log_odds(self, posteriors: Posteriors) -> Tensor:
        """Returns [src, tgt, batch]. For the pairs that an encoder has read, the two rules' probabilities are mixed."""
        evidence = self.evidence(posteriors)
        odds = self._rule.log_odds(evidence)
        if self._encoder_rule and self._priors and (read := self._priors.similarities_of(posteriors.cells.batch)):
            by_encoder = self._encoder_rule.log_odds(evidence.with_encoder(read.pairs, read.values))
            mixed = torch.lerp(odds[..., read.pairs].sigmoid(), by_encoder.sigmoid(), self._encoder_share)
            odds[..., read.pairs] = mixed.logit()
        return odds

    def _log_likelihoods(self, posteriors: Posteriors) -> Tensor:
        """Returns [2, batch] by the model alone. A prior's factors are no probabilities, and would raise them."""
        cells = posteriors.cells
        logs = torch.stack([direction.log_likelihood for direction in posteriors.directions])
        if cells.prior is not None:
            pairs = (cells.prior != 1).flatten(0, 1).any(0).nonzero()[:, 0]
            if len(pairs):
                alone = self._model.expect(cells.without_prior(pairs), learn=False)
                logs[:, pairs] = torch.stack([direction.log_likelihood for direction in alone.directions])
        return logs

    def _by_rule(self, posteriors: Posteriors) -> tuple[Tensor, Tensor]:
        """Returns the linked cells, as places in the flattened [src, tgt, batch], and their probabilities."""
        odds = self._log_odds(posteriors)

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
        linked, probabilities = self._by_rule(posteriors) if self._use_rule else self._by_mean(posteriors)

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
            log_likelihoods=self._log_likelihoods(posteriors),
            baselines=torch.stack([src_logs[batch.src_ids].sum(0), tgt_logs[batch.tgt_ids].sum(0)]),
        )
