"""What tuning aims at: BLEU, chrF or both, at the references' length."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_smt.decode.search.lattice import Derivations
from torch_smt.metrics.ngram_matches import BLEU_ORDERS, CHRF_ORDERS, ReferenceNgrams, length_ratio, log_bleu, log_chrf
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import MOST_KEYED
from torch_smt.tensors.ragged import Ragged, offsets_of, spread
from torch_smt.text.pipeline.forms import CLASS_FORMS
from torch_smt.text.pipeline.marks import QUOTES
from torch_smt.text.words import SPACE, bare, continues_word

_BLEU_SHARES = {"both": 0.35, "bleu": 1.0, "chrf": 0.0}
"""In logs chrF moves about half as far as BLEU, so these weigh the two alike."""
_BLEU_COLUMNS = 2 * BLEU_ORDERS + 1
_PAIRS_TO_TRUST, _MOST_STRETCH = 200, 1.15
_LENGTH_SOFTNESS = 0.004
_LENGTH_TOLERANCE, _LENGTH_COST = 0.01, 1.0


def _letters(words: Sequence[str], device: torch.device) -> Ragged:
    """[words] as chrF reads them."""
    texts = ["\ufffc" if word in CLASS_FORMS else bare(word).replace(SPACE, "") for word in words]
    points = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.int32).astype(np.int64)
    return Ragged.from_lengths(torch.from_numpy(points), torch.tensor(list(map(len, texts)))).to(device)


class Objective:
    def __init__(self, references: Sequence[Ragged], words: Sequence[str], metric: str, usual_length: float) -> None:
        """`words` spell the ids. `usual_length` is that of references as the training corpus has them, or 0."""
        self.sentences, self._bleu_share = len(references[0]), _BLEU_SHARES[metric]
        # The length of a few references says less than the whole corpus does.
        ratio = usual_length / len(references[0].values) or 1.0
        self._stretch = min(max(ratio, 1 / _MOST_STRETCH), _MOST_STRETCH) ** (
            _PAIRS_TO_TRUST / (_PAIRS_TO_TRUST + self.sentences)
        )
        self._continues = torch.tensor(list(map(continues_word, words)), device=references[0].device)
        self._is_quote = torch.tensor([word in QUOTES for word in words], device=references[0].device)
        self._words, self._letters = ReferenceNgrams(list(map(self._whole_words, references)), BLEU_ORDERS), None
        if self._bleu_share < 1:
            self._spellings = _letters(words, references[0].device)
            self._letters = ReferenceNgrams(list(map(self._spelled, references)), CHRF_ORDERS)

    def _spelled(self, rows: Ragged) -> Ragged:
        letters = self._spellings.select(rows.values.long())
        return Ragged(letters.values, letters.offsets[rows.offsets])

    def _whole_words(self, rows: Ragged) -> Ragged:
        """A word in pieces becomes a 31-bit hash of them. Quotation marks are not words, and are left out."""
        kept = ~self._is_quote[rows.values.long()]
        rows = Ragged(rows.values[kept], offsets_of(kept)[rows.offsets])
        ids = rows.values.long()
        opens = ~self._continues[ids] | (spread(rows.lengths)[1] == 0)
        word = opens.cumsum(0) - 1
        place = torch.arange(len(ids), device=ids.device) - opens.nonzero()[:, 0][word]
        hashes = ids.new_zeros(int(opens.sum())).index_add_(0, word, hash_columns(ids, place, ids))
        return Ragged((hashes >> 32) & (MOST_KEYED - 1), offsets_of(opens)[rows.offsets])

    def statistics(self, translations: Derivations) -> Tensor:
        parts = [self._words.statistics(self._whole_words(translations.words), translations.sentences)]
        if self._letters:
            parts.append(self._letters.statistics(self._spelled(translations.words), translations.sentences))
        return torch.cat(parts, 1)

    def bleu(self, totals: Tensor) -> float:
        return 100 * float(log_bleu(totals[:_BLEU_COLUMNS]).exp())

    def length_ratio(self, totals: Tensor) -> Tensor:
        return length_ratio(totals[:_BLEU_COLUMNS]) / self._stretch

    def value(self, totals: Tensor) -> Tensor:
        """From summed statistics. By itself chrF would reward a long output, and a low BLEU hardly minds one."""
        stretched = torch.cat([totals[: _BLEU_COLUMNS - 1], self._stretch * totals[_BLEU_COLUMNS - 1, None]])
        value = self._bleu_share * log_bleu(stretched, _LENGTH_SOFTNESS)
        if self._letters:
            value = value + (1 - self._bleu_share) * log_chrf(totals[_BLEU_COLUMNS:], self.sentences)
        return value - _LENGTH_COST * (self.length_ratio(totals).log().abs() - _LENGTH_TOLERANCE).clamp(min=0)

    def describe(self, totals: Tensor) -> str:
        chrf = (
            f", chrF {100 * float(log_chrf(totals[_BLEU_COLUMNS:], self.sentences).exp()):.2f}" if self._letters else ""
        )
        return f"dev BLEU {self.bleu(totals):.2f}{chrf}, length ratio {float(length_ratio(totals[:_BLEU_COLUMNS])):.2f}"
