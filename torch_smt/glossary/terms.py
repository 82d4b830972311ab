"""From a glossary's entries to a term base: no function words or symbols, one form of each term, the surest first.

No list of words is needed. A function word is common, and leans on a neighbour, so it shuns one edge of a clause.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import regex
import torch
from rapidfuzz.distance import Prefix
from torch import Tensor

from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.glossary.entries import Entry
from torch_smt.glossary.glossary import Glossary
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.tokens import TRAILING
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import UNSPACED, bare

_WORDS = regex.compile(r"[\p{L}\p{M}]+(?:(?:[-'’·] ?| -? ?|\. )[\p{L}\p{M}]+)*")
_WORD = regex.compile(r"[\p{L}\p{M}]+")
_MADE_UP_SIGHTINGS = 3.0
"""Each word counts as seen so many more times, ending clauses as often as the usual word does."""
_LEAST_FREEDOM = 0.35
_LEAST_SURE = 0.4
"""A term's best translation, in all its forms, must be so likely."""
_ENDING_LETTERS = 3
_STEM_LETTERS = 3
_RARE_FORM = 0.15
"""A form with less than this share of the commonest form's count is not the one to cite."""


class ClausePlaces:
    """How often each word of a text is seen, opens a clause and closes one."""

    def __init__(self, text: Ragged, vocabulary: Vocabulary) -> None:
        ids = text.values.long()
        words = [bare(word).lower() for word in vocabulary.words]

        def counted(tokens: Tensor) -> Counter[str]:
            counts = Counter[str]()
            for word, count in zip(words, torch.bincount(tokens).tolist()):
                if word[:1].isalpha():
                    counts[word] += count
            return counts

        is_stop = torch.tensor([word in TRAILING for word in words], device=ids.device)[ids]
        closes = is_stop.roll(-1).index_fill_(0, text.offsets[1:] - 1, True)
        opens = is_stop.roll(1).index_fill_(0, text.offsets[:-1], True)
        self.opening = counted(ids[opens])
        self._closing = counted(ids[closes])
        self._seen = counted(ids)
        self._tokens = max(1, len(ids))
        self._usual_closing_share = (self._closing.total() + 1) / (self._seen.total() + 1)

    def freedom(self, word: str) -> float:
        """Returns from 0 to 1 how often the word ends a clause, against the language's usual word."""
        sightings_if_usual = self._closing[word] / self._usual_closing_share
        return min(1.0, (sightings_if_usual + _MADE_UP_SIGHTINGS) / (self._seen[word] + _MADE_UP_SIGHTINGS))

    def is_function_word(self, word: str) -> bool:
        if len(word) <= 2 and not UNSPACED.match(word):
            return True
        # The longer a word, the commoner it must be: 1 token in 1,000 with four letters, and 3 with five.
        is_common = self._seen[word] > self._tokens * (len(word) - 3.5) / 500
        return is_common and self.freedom(word) < _LEAST_FREEDOM


def _words_of(text: str) -> list[str]:
    return _WORD.findall(text.lower())


def _stems(text: str) -> tuple[str, ...]:
    return tuple(word[:_STEM_LETTERS] for word in _words_of(text))


def _differ_only_in_ending(first: str, second: str) -> bool:
    letters_to_share = max(_STEM_LETTERS, len(first) - _ENDING_LETTERS, len(second) - _ENDING_LETTERS)
    return first == second or Prefix.similarity(first, second) >= letters_to_share


def _are_forms(first: str, second: str) -> bool:
    """Tells whether two phrases differ only in their words' endings."""
    first_words, second_words = _words_of(first), _words_of(second)
    return len(first_words) == len(second_words) and all(map(_differ_only_in_ending, first_words, second_words))


def _merit(entries: Sequence[Entry], src: ClausePlaces, tgt: ClausePlaces) -> float:
    """Returns how good a term one src is, from its entries with the best first. It is 0 for what is no term."""
    best = entries[0]
    if not (_WORDS.fullmatch(best.src) and _WORDS.fullmatch(best.tgt)):
        return 0.0
    words = _words_of(best.src)
    if src.is_function_word(words[0]) or src.is_function_word(words[-1]):
        return 0.0
    if not UNSPACED.search(best.tgt) and tgt.is_function_word(_words_of(best.tgt)[-1]):
        return 0.0
    sureness = sum(entry.probability for entry in entries if _are_forms(entry.tgt, best.tgt))
    if sureness < _LEAST_SURE:
        return 0.0
    count = sum(entry.count for entry in entries)
    return math.log1p(count) * sureness * src.freedom(words[-1])


def _as_cited(entries: Sequence[Entry], tgt: ClausePlaces) -> Entry:
    """Returns the best translation in the form that most often opens a clause, as a nominative or imperative does."""
    forms = [entry for entry in entries if _WORDS.fullmatch(entry.tgt) and _are_forms(entry.tgt, entries[0].tgt)]
    usual = [entry for entry in forms if entry.count >= _RARE_FORM * forms[0].count and " " not in entry.src]
    cited = max(usual or forms[:1], key=lambda entry: tgt.opening[_words_of(entry.tgt)[0]])
    probability = sum(entry.probability for entry in forms)
    return replace(cited, probability=probability, count=sum(entry.count for entry in forms))


def _are_one_term(first: Entry, second: Entry) -> bool:
    """Like endings alone would join `port` and `portal`, so the translations must be alike too."""
    if first.src.lower() == second.src.lower():
        return True
    return _are_forms(first.src, second.src) and _are_forms(first.tgt, second.tgt)


def _headwords_first(counts: dict[str, float], merits: dict[str, float]) -> list[str]:
    """Returns the candidates, the shortest first. A rare form, such as `Err` beside `error`, comes after the others."""
    highest_counts = Counter[tuple[str, ...]]()
    for text, count in counts.items():
        highest_counts[_stems(text)] = max(highest_counts[_stems(text)], round(count))

    def rank(text: str) -> tuple[bool, int, float]:
        is_rare = counts[text] < _RARE_FORM * highest_counts[_stems(text)]
        return is_rare, len(text), -merits[text]

    return sorted(merits, key=rank)


def as_terms(entries: Iterable[Entry], corpus: EncodedBitext) -> Glossary:
    """Returns each term once, in its shortest form, with its best translation and the count of all its forms."""
    src = ClausePlaces(corpus.src, corpus.src_vocabulary)
    tgt = ClausePlaces(corpus.tgt, corpus.tgt_vocabulary)

    # 1. Find the candidates.
    by_src: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_src[entry.src].append(entry)
    merits = {text: merit for text, own in by_src.items() if (merit := _merit(own, src, tgt))}
    counts = {text: by_src[text][0].count for text in merits}

    # 2. Each becomes a headword, or is counted as a form of an earlier one.
    terms: dict[str, Entry] = {}
    headwords_by_stems: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for text in _headwords_first(counts, merits):
        cited = _as_cited(by_src[text], tgt)
        headwords = headwords_by_stems[_stems(text)]
        headword = next((other for other in headwords if _are_one_term(cited, terms[other])), None)
        if headword is None:
            headwords.append(text)
            terms[text] = cited
        else:
            terms[headword] = replace(terms[headword], count=terms[headword].count + cited.count)
            merits[headword] = max(merits[headword], merits[text])
    return Glossary(sorted(terms.values(), key=lambda entry: -merits[entry.src]))
