"""Two made-up languages that share no word, number or letter, and translate each other word for word."""

import random

_WORD_COUNT = 400
_WEIGHTS = [1 / (rank + 5) for rank in range(_WORD_COUNT)]


def _words(consonants, vowels, seed):
    rng = random.Random(seed)
    words = {}
    while len(words) < _WORD_COUNT:
        words["".join(rng.choice(consonants) + rng.choice(vowels) for _ in range(3))] = None
    return list(words)


SRC_WORDS = _words("bdfglm", "ae", 0)
TGT_WORDS = _words("nprstv", "ou", 1)


def sentence_pairs(count, rng):
    rows = [rng.choices(range(_WORD_COUNT), _WEIGHTS, k=rng.randint(3, 20)) for _ in range(count)]
    return [tuple(" ".join(words[n] for n in row) for words in (SRC_WORDS, TGT_WORDS)) for row in rows]


def document_pairs(count, rng, sizes=(20, 40)):
    return [tuple(map(list, zip(*sentence_pairs(rng.randint(*sizes), rng)))) for _ in range(count)]
