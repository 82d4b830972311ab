"""Finds the documents that are not in the language of their side, such as a page that nobody has translated yet."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from torch_smt.text.language_identity import other_language_of
from torch_smt.text.letter_model import LetterModel, words_of
from torch_smt.text.vocabulary import sample_lines

_SAMPLED_LINES = 100
_FEWEST_WORDS = 30
"""A document with fewer distinct words is not judged."""
_FEWEST_DOCUMENTS = 3

# Both are shares of what the median document has. One on another subject keeps more than half of the common words and
# of the gain. One in a related language may keep 0.4 of the common words, but next to none of the gain.
_LEAST_COMMON_WORDS = 0.5
_LEAST_GAIN = 0.25


def _unlike_the_rest(documents: dict[int, list[str]]) -> list[int]:
    """Takes each document's words. Both tests need only what several documents share, so none vouches for itself."""
    if len(documents) < _FEWEST_DOCUMENTS:
        return []
    holders = Counter(word for words in documents.values() for word in dict.fromkeys(words))
    common = {word for word, count in holders.items() if count >= max(2, len(documents) / 4)}
    shares = {place: sum(map(common.__contains__, words)) / len(words) for place, words in documents.items()}
    least_share = _LEAST_COMMON_WORDS * median(shares.values())
    suspects = [place for place, share in shares.items() if share < least_share]
    if not suspects:
        return []
    spelling = LetterModel(word for word, count in holders.most_common() if count >= 2)
    least_gain = _LEAST_GAIN * median(map(spelling.gain, documents.values()))
    return [place for place in suspects if spelling.gain(documents[place]) < least_gain]


def foreign_documents(documents: Sequence[Sequence[str]], language: str | None) -> dict[int, str]:
    """Returns the cause by the place of each document that is plainly not in `language`, or in that of the others."""
    judged = {}
    for place, lines in enumerate(documents):
        words = [word for line in sample_lines(lines, _SAMPLED_LINES) for word in words_of(line)]
        if len(set(words)) >= _FEWEST_WORDS:
            judged[place] = words

    causes = {}
    for place, words in judged.items():
        commonest_first = [word for word, _ in Counter(words).most_common()]
        if language and (other := other_language_of(commonest_first, language)):
            causes[place] = f"seems to be in {other}, not in {language}"
    rest = {place: words for place, words in judged.items() if place not in causes}
    return causes | dict.fromkeys(_unlike_the_rest(rest), "is not in the language of the other documents of its side")
