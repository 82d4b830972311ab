"""What Models 3 and 4 share. With J src words, of which φ0 come from the null word:

null(φ0 | J) = C(J - φ0, φ0) p1^φ0 (1 - p1)^(J - 2 φ0) φ0! / J^φ0

The last factor places null's words as wastefully as distortion places the others. Without it, training
hands ever more words to null (Och and Ney 2003).
"""

import torch
from torch import Tensor

from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.models.base import NULL, TINY, AlignmentModel, Emissions, smoothed
from torch_smt.models.model1 import Model1
from torch_smt.models.neighborhood import IMPOSSIBLE, AlignmentScores
from torch_smt.runtime.errors import require
from torch_smt.text.vocabulary import known_ids

MAX_FERTILITY = 25
USUAL_NULL = (0.95, 0.05)
"""The prior of (1 - p1, p1)."""
_FERTILITY_SMOOTHING, _NULL_SMOOTHING = 4.0, 10.0


def log_factorial(numbers: Tensor) -> Tensor:
    return (numbers.float() + 1).lgamma()


class FertilityModel(AlignmentModel):
    """A model in which each tgt word chooses how many src words it generates.

    No sum over all alignments is known for it, so the E-step climbs from the best alignment of a simpler model, the
    `starter`, and sums over the neighbours of the top. Its tables include `fertility` [tgt words, 26], and `null`,
    which is (1 - p1, p1).
    """

    def __init__(self, starter: AlignmentModel | None) -> None:
        self.tables = {}
        self.starter: AlignmentModel = starter or Model1()
        self.awaits_starter = starter is None

    def prepare(self, corpus: EncodedBitext, previous: AlignmentModel | None) -> None:
        if self.awaits_starter and previous is not None and previous is not self:
            self.starter = previous.starter if isinstance(previous, FertilityModel) else previous
        self.awaits_starter = False
        if self.tables:
            require(len(self.fertility) == len(corpus.tgt_vocabulary), "the model was trained on other words")

    @property
    def fertility(self) -> Tensor:
        """[tgt words, 26] P(a word generates 0 to 25 src words)."""
        require(bool(self.tables), "the model has not been trained yet")
        return self.tables["fertility"]

    def _fertility_entries(self, words: Tensor, fertility: Tensor) -> Tensor:
        """Returns places in the flattened fertility table."""
        rows = known_ids(words, len(self.tables["fertility"]))
        return rows * (MAX_FERTILITY + 1) + fertility.clamp(max=MAX_FERTILITY)

    def log_fertility(self, words: Tensor, fertility: Tensor) -> Tensor:
        """log φ! n(φ | word), for tensors of tgt ids and fertilities that broadcast."""
        listed = self.tables["fertility"].take(self._fertility_entries(words, fertility)).clamp(min=TINY).log()
        excess = (fertility - MAX_FERTILITY).clamp(min=0).float()
        return listed + log_factorial(fertility) + IMPOSSIBLE * excess

    def log_null(self, fertility: Tensor, src_length: Tensor) -> Tensor:
        """log P(so many of the src words come from the null word). It can follow each other word with one at most."""
        log_p0, log_p1 = self.tables["null"].log()
        from_words = src_length - fertility
        not_followed = from_words - fertility
        arrangements = log_factorial(from_words.clamp(min=0)) - log_factorial(not_followed.clamp(min=0))
        log_placed = log_p1 - src_length.clamp(min=1).float().log()
        score = arrangements + fertility * log_placed + not_followed * log_p0
        return torch.where(not_followed >= 0, score, -IMPOSSIBLE * not_followed.float())

    def _scores_with_fertility(self, batch: PairBatch, log_links: Tensor, emissions: Emissions) -> AlignmentScores:
        """Adds the null word and the fertilities to `log_links` [batch, src, tgt]."""
        log_null_links = emissions.null.T.clamp(min=TINY).log()[:, :, None]  # [batch, src, 1]
        fertility = torch.arange(batch.shape[0] + 2, device=log_links.device)
        of_null = self.log_null(fertility, batch.src_lengths[:, None])  # [batch, fertilities]
        of_words = self.log_fertility(batch.tgt.T[:, :, None], fertility)  # [batch, tgt, fertilities]
        return AlignmentScores(
            links=torch.cat([log_null_links, log_links], 2).contiguous(),
            fertilities=torch.cat([of_null[:, None], of_words], 1),
            src_mask=batch.src_mask.T.contiguous(),
            tgt_mask=self._mask_with_null(batch),
        )

    @staticmethod
    def _mask_with_null(batch: PairBatch) -> Tensor:
        """Returns [batch, null + tgt], false on padding. No pair's first word is padding, so its row serves null."""
        return torch.cat([batch.tgt_mask[:1], batch.tgt_mask]).T.contiguous()

    def _start_alignment(self, batch: PairBatch, emissions: Emissions) -> Tensor:
        """Returns the starter's best alignment as [batch, src], with 0 for the null word and tgt positions from 1."""
        return (self.starter.best(batch, emissions) - NULL).T.contiguous()

    def _fertility_counts(
        self, batch: PairBatch, fertilities: Tensor, weights: Tensor, null_links: Tensor
    ) -> dict[str, tuple[Tensor, Tensor]]:
        """Returns the counts of both shared tables. `fertilities` and their `weights` are [..., batch, tgt]."""
        from_null = null_links.sum()
        not_followed = (batch.src_lengths.sum() - 2 * from_null).clamp(min=0)
        return {
            "fertility": (self._fertility_entries(batch.tgt.T, fertilities), weights),
            "null": (torch.arange(2, device=weights.device), torch.stack([not_followed, from_null])),
        }

    def maximize(self, counts: dict[str, Tensor]) -> None:
        # A rare or unknown word falls back on the fertilities of all words together.
        fertility = counts["fertility"]
        overall = fertility.sum(0) + 0.3 ** torch.arange(MAX_FERTILITY + 1).to(fertility)
        strength = self._pseudo_counts(_FERTILITY_SMOOTHING)
        self.tables["fertility"] = smoothed(fertility, overall / overall.sum(), strength)
        usual = counts["null"].new_tensor(USUAL_NULL)
        self.tables["null"] = smoothed(counts["null"], usual, self._pseudo_counts(_NULL_SMOOTHING))
