"""Telling whether a text is in the language of another, from their words alone.

A `LetterModel` is a trigram model of how a language spells its commonest words. It needs no table of languages, so it
serves one that no library knows, and a trained system's vocabulary is enough to make it.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import regex
import torch
from torch import Tensor

from torch_smt.text.vocabulary import IndexedText, sample_lines

FEWEST_WORDS_OF_A_LANGUAGE = 100
"""A text with fewer distinct words says too little about its language to hold another text against."""
_MOST_WORDS = 2000
_MOST_LINES = 2000
_MOST_SCORES_KEPT = 2**15
_MOST_CHARACTERS_A_LINE = 300
_ALPHABET = 5000
"""A letter that a model has never seen is taken as one of so many."""

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}"
_WORD = regex.compile(rf"[{_UNSPACED}]|[[\p{{L}}\p{{M}}]--[{_UNSPACED}]]{{1,30}}", regex.V1)
_NOT_PROSE = regex.compile(r"<[^<>]*>|\{[^{}]*\}|｟[^｟｠]*｠|%(?:\(\w+\))?\S?|&\w+;|\S+://\S+|\S+@\S+")


class WordScore(NamedTuple):
    """A word's log probability under the trigrams, and under the letters' frequencies alone."""

    in_context: float
    alone: float


class LineScores(NamedTuple):
    """How well each line fits a model. All are [lines], and 0 for a line without words.

    Attributes:
        log_probability: of its words, in nats. The difference between two models' says which language it is in.
        gain: as `LetterModel.gain`. It is low for a line in any other language, and for garbled text.
        letters: how many were scored, which says how far the other two can be trusted.
    """

    log_probability: Tensor
    gain: Tensor
    letters: Tensor


def words_of(line: str) -> list[str]:
    """Returns a line's words in lower case, without its markup. In a script with no spaces each letter is a word."""
    prose = _NOT_PROSE.sub(" ", line[:_MOST_CHARACTERS_A_LINE])
    return _WORD.findall(unicodedata.normalize("NFC", prose).lower())


def commonest_words(lines: Sequence[str]) -> list[str]:
    """Returns the words of evenly spaced lines, the commonest first."""
    counts = Counter(word for line in sample_lines(lines, _MOST_LINES) for word in words_of(line))
    return [word for word, _ in counts.most_common()]


class LetterModel:
    """Letter trigrams with Witten-Bell smoothing, over the commonest words of a text.

    Attributes:
        words: the text's distinct words, the commonest first.
    """

    def __init__(self, commonest_first: Iterable[str]) -> None:
        self.words = dict.fromkeys(commonest_first)
        padded = [f"  {word} " for word in islice(self.words, _MOST_WORDS)]
        self._ngrams = Counter(
            word[end - order : end] for word in padded for end in range(3, len(word) + 1) for order in (1, 2, 3)
        )
        self._totals: Counter[str] = Counter()  # how often each context was seen
        self._followers: Counter[str] = Counter()  # and before how many different letters
        for ngram, count in self._ngrams.items():
            self._totals[ngram[:-1]] += count
            self._followers[ngram[:-1]] += 1
        self._scored: dict[str, WordScore] = {}

    @classmethod
    def of_lines(cls, lines: Sequence[str]) -> "LetterModel":
        """Learns from a sample of a raw or tokenised text. A minority of lines in another language does little harm."""
        return cls(commonest_words(lines))

    def _smoothed(self, ngram: str, shorter: float) -> float:
        context = ngram[:-1]
        followers = self._followers[context]
        if not followers:
            return shorter
        return (self._ngrams[ngram] + followers * shorter) / (self._totals[context] + followers)

    def score(self, word: str) -> WordScore:
        """Scores the word's letters and its end. The first words' results are kept, so most are scored once."""
        if known := self._scored.get(word):
            return known
        padded = f"  {word} "
        in_context = 0.0
        alone = 0.0
        for end in range(3, len(padded) + 1):
            unigram = self._smoothed(padded[end - 1 : end], 1 / _ALPHABET)
            bigram = self._smoothed(padded[end - 2 : end], unigram)
            in_context += math.log(self._smoothed(padded[end - 3 : end], bigram))
            alone += math.log(unigram)
        score = WordScore(in_context, alone)
        if len(self._scored) < _MOST_SCORES_KEPT:
            self._scored[word] = score
        return score

    def score_lines(self, lines: Sequence[str]) -> LineScores:
        """Scores each line by the words of its first 300 characters."""
        text = IndexedText.of([" ".join(words_of(line)) for line in lines])
        by_word = [(*self.score(word), len(word) + 1) for word in text.words]
        table = torch.tensor(by_word, dtype=torch.float64).view(-1, 3)  # [distinct words, 3]
        in_context, alone, letters = text.lines.with_values(table[text.lines.values]).sums().T
        return LineScores(in_context, (in_context - alone) / letters.clamp(min=1), letters.long())

    def log_probability(self, words: Iterable[str]) -> float:
        """Returns the words' log probability, in nats."""
        return sum(self.score(word).in_context for word in words)

    def gain(self, words: Sequence[str]) -> float:
        """Returns how many nats a letter the contexts add to the letters' frequencies.

        Text in the model's language gains about 0.5 on any subject. Text in an unrelated language loses.
        """
        gained = sum(self.score(word).in_context - self.score(word).alone for word in words)
        return gained / count_letters(words)

    def known_share(self, words: Sequence[str]) -> float:
        """Returns the share of the letters that lie in words which the model's text has."""
        return count_letters([word for word in words if word in self.words]) / count_letters(words)


def count_letters(words: Sequence[str]) -> int:
    """Counts the letters, with one for the end of each word."""
    return sum(map(len, words)) + len(words)
