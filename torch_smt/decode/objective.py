"""What tuning aims at: BLEU, chrF or both, at the references' length."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torch_smt.decode.derivations import Derivations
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
_PAIRS_TO_TRUST = 200
_MOST_STRETCH = 1.15
_LENGTH_SOFTNESS = 0.004
_LENGTH_TOLERANCE = 0.01


def letters_of(word: str) -> str:
    """Returns a token's letters, as chrF reads them. A protected span counts as one."""
    return "\ufffc" if word in CLASS_FORMS else bare(word).replace(SPACE, "")


def _letters(words: Sequence[str], device: torch.device) -> Ragged:
    texts = list(map(letters_of, words))
    points = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.int32).astype(np.int64)
    return Ragged.from_lengths(torch.from_numpy(points), torch.tensor(list(map(len, texts)))).to(device)


def _stretch(references: Ragged, usual_length: float) -> float:
    """Returns how much longer than its references a translation should be.

    The length of a few references says less than the whole corpus does, so a small dev set leans on `usual_length`.
    """
    if not usual_length:
        return 1.0
    ratio = min(max(usual_length / len(references.values), 1 / _MOST_STRETCH), _MOST_STRETCH)
    return float(ratio ** (_PAIRS_TO_TRUST / (_PAIRS_TO_TRUST + len(references))))


class Objective:
    """Turns translations into statistics that add up over sentences, and summed statistics into a value.

    The statistics are those of BLEU, and then those of chrF if that counts.
    """

    def __init__(
        self,
        references: Sequence[Ragged],
        words: Sequence[str],
        metric: str,
        usual_length: float,
        usual_letters: float = 0.0,
    ) -> None:
        """`words` spell the ids. `usual_length` is that of references as the training corpus has them, or 0.

        `usual_letters` is the same in letters. With it, and unless BLEU alone counts, a translation must be long enough
        in both words and letters.
        """
        device = references[0].device
        self.sentences = len(references[0])
        self._bleu_share = _BLEU_SHARES[metric]
        self._stretch = _stretch(references[0], usual_length)
        self._continues = torch.tensor(list(map(continues_word, words)), device=device)
        self._is_quote = torch.tensor([word in QUOTES for word in words], device=device)
        self._words = ReferenceNgrams(list(map(self._whole_words, references)), BLEU_ORDERS)
        self._letters = None
        self._counts_letters = False
        if self._bleu_share < 1:
            self._spellings = _letters(words, device)
            spelled = list(map(self._spelled, references))
            self._letters = ReferenceNgrams(spelled, CHRF_ORDERS)
            if usual_letters:
                self._counts_letters = True
                # New text falls into more pieces than the corpus does, so only its letters compare with the corpus's.
                self._stretch = _stretch(spelled[0], usual_letters)

    def _spelled(self, rows: Ragged) -> Ragged:
        letters = self._spellings.select(rows.values.long())
        return Ragged(letters.values, letters.offsets[rows.offsets])

    def _whole_words(self, rows: Ragged) -> Ragged:
        """Turns a word in pieces into a 31-bit hash of them. Quotation marks are not words, and are left out."""
        kept = ~self._is_quote[rows.values.long()]
        rows = Ragged(rows.values[kept], offsets_of(kept)[rows.offsets])
        ids = rows.values.long()
        _, place_in_row = spread(rows.lengths)
        opens_a_word = ~self._continues[ids] | (place_in_row == 0)
        word = opens_a_word.cumsum(0) - 1
        place_in_word = torch.arange(len(ids), device=ids.device) - opens_a_word.nonzero()[:, 0][word]
        hashes = ids.new_zeros(int(opens_a_word.sum())).index_add_(0, word, hash_columns(ids, place_in_word, ids))
        return Ragged((hashes >> 32) & (MOST_KEYED - 1), offsets_of(opens_a_word)[rows.offsets])

    def statistics(self, translations: Derivations) -> Tensor:
        """Returns [translations, statistics]."""
        parts = [self._words.statistics(self._whole_words(translations.words), translations.sentences)]
        if self._letters:
            parts.append(self._letters.statistics(self._spelled(translations.words), translations.sentences))
        return torch.cat(parts, 1)

    def bleu(self, totals: Tensor) -> float:
        return 100 * float(log_bleu(totals[:_BLEU_COLUMNS]).exp())

    def length_ratio(self, totals: Tensor) -> Tensor:
        """Returns the translations' length over the length that they should have."""
        ratio = length_ratio(totals[:_BLEU_COLUMNS])
        if self._counts_letters:
            ratio = torch.minimum(ratio, length_ratio(totals[_BLEU_COLUMNS:]))
        return ratio / self._stretch

    def value(self, totals: Tensor) -> Tensor:
        """Returns what tuning raises, from summed statistics."""
        reference_length = self._stretch * totals[_BLEU_COLUMNS - 1, None]
        bleu_totals = torch.cat([totals[: _BLEU_COLUMNS - 1], reference_length])
        value = self._bleu_share * log_bleu(bleu_totals, _LENGTH_SOFTNESS)
        if self._letters:
            value = value + (1 - self._bleu_share) * log_chrf(totals[_BLEU_COLUMNS:], self.sentences)
        # By itself chrF would reward a long output, and a low BLEU hardly minds one.
        return value - (self.length_ratio(totals).log().abs() - _LENGTH_TOLERANCE).clamp(min=0)

    def describe(self, totals: Tensor) -> str:
        scores = [f"in tokens, BLEU {self.bleu(totals):.2f}"]
        if self._letters:
            scores.append(f"chrF {100 * float(log_chrf(totals[_BLEU_COLUMNS:], self.sentences).exp()):.2f}")
        scores.append(f"length ratio {float(self.length_ratio(totals) * self._stretch):.2f}")
        return ", ".join(scores)
