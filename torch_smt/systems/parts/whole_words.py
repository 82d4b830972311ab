"""A corpus's words with their pieces joined again: how often each is seen, and what it links to."""

from collections import Counter
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_smt.corpus.encoded import line_keys
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.glossary.listing import spell
from torch_smt.tensors.groups import hash_columns, sum_by, winners
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import continues_word

COMMON = 8
"""A word that was seen so often needs no help from outside the phrase table."""
_MOST_LINKED_PAIRS = 50_000
_TOKENS_PER_STEP = 2**20


def _joined(ids: Tensor, continues: Tensor) -> tuple[Ragged, Tensor]:
    """Returns a text's words as rows of pieces, and [tokens] the word that each token is in."""
    opens = ~continues.to(ids.device)[ids]
    opens[:1] = True
    return Ragged(ids, pad(opens.nonzero()[:, 0], (0, 1), value=len(opens))), opens.cumsum(0) - 1


def _continuing(vocabulary: Vocabulary) -> Tensor:
    return torch.tensor(list(map(continues_word, vocabulary.words)))


def _distinct(keys: Tensor) -> tuple[Tensor, Tensor]:
    """Returns the place where each distinct key first stands, and how often it stands in all."""
    ones = torch.ones_like(keys, dtype=torch.float32)
    counts = sum_by(winners(keys, ones), ones, len(keys))
    places = counts.nonzero()[:, 0]
    return places, counts[places].long()


def count_words(text: Ragged, vocabulary: Vocabulary) -> Counter[str]:
    """Counts the words that start with a letter, in lower case."""
    continues = _continuing(vocabulary)
    counts: Counter[str] = Counter()
    for run in steps_of(text.lengths, _TOKENS_PER_STEP):
        words, _ = _joined(text.run(run).values.long(), continues)
        places, times = _distinct(line_keys(words))
        for word, count in zip(spell(words.select(places), vocabulary, True), times.tolist()):
            if word[:1].isalpha():
                counts[word.lower()] += count
    return counts


def linked_words(links: LinkedCorpus) -> list[tuple[str, str]]:
    """Returns the distinct pairs of linked words that start with letters, the commonest first."""
    text = links.sample()
    corpus = links.corpus
    src, src_word_of_token = _joined(text.src.words, _continuing(corpus.src_vocabulary))
    tgt, tgt_word_of_token = _joined(text.tgt.words, _continuing(corpus.tgt_vocabulary))
    src_rows = src_word_of_token[text.src.own]  # [links]
    tgt_rows = tgt_word_of_token[text.src.partners]
    places, counts = _distinct(hash_columns(line_keys(src)[src_rows], line_keys(tgt)[tgt_rows]))
    places = places[counts.argsort(descending=True, stable=True)[:_MOST_LINKED_PAIRS]]
    src_words = spell(src.select(src_rows[places]), corpus.src_vocabulary, True)
    tgt_words = spell(tgt.select(tgt_rows[places]), corpus.tgt_vocabulary, True)
    return [pair for pair in zip(src_words, tgt_words) if pair[0][:1].isalpha() and pair[1][:1].isalpha()]


@dataclass(frozen=True)
class Rarity:
    """How often the corpus has each of its rare src words, which the vocabulary does not show."""

    counts: dict[str, int] = field(default_factory=dict)  # by the word in lower case

    @classmethod
    def of(cls, corpus: EncodedCorpus) -> "Rarity":
        """A word that only the held-out pairs have gets the count 0, so that tuning meets it as a new word."""
        everywhere = count_words(corpus.pairs.src, corpus.src_vocabulary)
        used = count_words(corpus.used_pairs().src, corpus.src_vocabulary)
        return cls({word: used[word] for word in everywhere if used[word] < COMMON})

    def count(self, word: str, is_known: bool) -> int:
        """Returns how often a word was seen, up to COMMON."""
        return self.counts.get(word.lower(), COMMON if is_known else 0)

    def with_approved(self, corpus: EncodedCorpus) -> "Rarity":
        """A person has translated this corpus's words, so they count as common, and no guess competes with that."""
        return Rarity(self.counts | dict.fromkeys(count_words(corpus.pairs.src, corpus.src_vocabulary), COMMON))
