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

from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.glossary.entries import Entry
from torch_smt.glossary.glossary import Glossary
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.pipeline.tokens import TRAILING
from torch_smt.text.vocabulary import Vocabulary
from torch_smt.text.words import UNSPACED, bare

_WORDS = regex.compile(r"[\p{L}\p{M}]+(?:(?:[-'’·] ?| -? ?|\. )[\p{L}\p{M}]+)*")
_WORD = regex.compile(r"[\p{L}\p{M}]+")
_USUAL_EDGE_COUNTS, _FEW_EDGES = 3.0, 0.35
_LEAST_SURE, _ENDING, _STEM = 0.4, 3, 3
_RARE_FORM = 0.15


class Standing:
    """Where in their clauses a text's words stand."""

    def __init__(self, text: Ragged, vocabulary: Vocabulary) -> None:
        ids, words = text.values.long(), [bare(word).lower() for word in vocabulary.words]
        is_stop = torch.tensor([word in TRAILING for word in words], device=ids.device)[ids]
        closes = is_stop.roll(-1).index_fill_(0, text.offsets[1:] - 1, True)
        opens = is_stop.roll(1).index_fill_(0, text.offsets[:-1], True)
        self._seen, self.opening, self._closing = counters = [Counter[str]() for _ in range(3)]
        for counter, chosen in zip(counters, (ids, ids[opens], ids[closes])):
            for word, count in zip(words, torch.bincount(chosen).tolist()):
                counter[word] += count * word[:1].isalpha()
        self._size, self._usual = max(1, len(ids)), (self._closing.total() + 1) / (self._seen.total() + 1)

    def freedom(self, word: str) -> float:
        """From 0 to 1, how often it ends a clause, against the language's usual word."""
        return min(
            1.0, (self._closing[word] / self._usual + _USUAL_EDGE_COUNTS) / (self._seen[word] + _USUAL_EDGE_COUNTS)
        )

    def is_function_word(self, word: str) -> bool:
        """The longer a word, the commoner it must be to count."""
        is_common = self._seen[word] > self._size * (len(word) - 3.5) / 500
        return (len(word) <= 2 and not UNSPACED.match(word)) or (is_common and self.freedom(word) < _FEW_EDGES)


def _words_of(text: str) -> list[str]:
    return _WORD.findall(text.lower())


def _stems(text: str) -> tuple[str, ...]:
    return tuple(word[:_STEM] for word in _words_of(text))


def _are_forms(first: str, second: str) -> bool:
    """Whether they differ only in their words' endings."""
    mine, theirs = _words_of(first), _words_of(second)
    return len(mine) == len(theirs) and all(
        a == b or Prefix.similarity(a, b) >= max(_STEM, len(a) - _ENDING, len(b) - _ENDING)
        for a, b in zip(mine, theirs)
    )


def _merit(entries: Sequence[Entry], src: Standing, tgt: Standing) -> float:
    """Of one src and its translations, the best first; 0 if it is no term."""
    best, words = entries[0], _words_of(entries[0].src)
    if not (_WORDS.fullmatch(best.src) and _WORDS.fullmatch(best.tgt)):
        return 0.0
    is_unspaced = bool(UNSPACED.search(best.tgt))
    if any(map(src.is_function_word, (words[0], words[-1]))) or (
        not is_unspaced and tgt.is_function_word(_words_of(best.tgt)[-1])
    ):
        return 0.0
    sure = sum(entry.probability for entry in entries if _are_forms(entry.tgt, best.tgt))
    count = sum(entry.count for entry in entries)
    return math.log1p(count) * sure * src.freedom(words[-1]) * (sure >= _LEAST_SURE)


def _as_cited(entries: Sequence[Entry], tgt: Standing) -> Entry:
    """The best translation in the form that most often opens a clause, as a nominative or an imperative does."""
    forms = [entry for entry in entries if _WORDS.fullmatch(entry.tgt) and _are_forms(entry.tgt, entries[0].tgt)]
    usual = [entry for entry in forms if entry.count >= _RARE_FORM * forms[0].count and " " not in entry.src]
    cited = max(usual or forms[:1], key=lambda entry: tgt.opening[_words_of(entry.tgt)[0]])
    return replace(
        cited, probability=sum(entry.probability for entry in forms), count=sum(entry.count for entry in forms)
    )


def as_terms(entries: Iterable[Entry], corpus: EncodedBitext) -> Glossary:
    """Each term once, in its shortest form, with its best translation and the count of all its forms."""
    src, tgt = Standing(corpus.src, corpus.src_vocabulary), Standing(corpus.tgt, corpus.tgt_vocabulary)
    by_src = defaultdict[str, list[Entry]](list)
    for entry in entries:
        by_src[entry.src].append(entry)
    merits = {text: merit for text, own in by_src.items() if (merit := _merit(own, src, tgt))}
    by_stem, terms = defaultdict[tuple[str, ...], list[str]](list), dict[str, Entry]()
    counts, most = {text: by_src[text][0].count for text in merits}, Counter[tuple[str, ...]]()
    for text, count in counts.items():
        most[_stems(text)] = max(most[_stems(text)], round(count))
    # A rare short form, such as `Err` beside `error`, is no headword.
    for text in sorted(
        merits, key=lambda text: (counts[text] < _RARE_FORM * most[_stems(text)], len(text), -merits[text])
    ):
        best, kin = _as_cited(by_src[text], tgt), by_stem[_stems(text)]
        # Like endings alone would join `port` and `portal`; the translations must be alike too.
        head = next(
            (
                other
                for other in kin
                if _are_forms(text, other) and (text.lower() == other.lower() or _are_forms(best.tgt, terms[other].tgt))
            ),
            None,
        )
        if head is None:
            kin.append(text)
            terms[text] = best
        else:
            terms[head], merits[head] = (
                replace(terms[head], count=terms[head].count + best.count),
                max(merits[head], merits[text]),
            )
    return Glossary(sorted(terms.values(), key=lambda entry: -merits[entry.src]))
