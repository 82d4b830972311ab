"""Finds the documents that are not in the language of their side, such as a page that nobody has translated yet."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from torch_smt.text.casing import script_of
from torch_smt.text.language_identity import other_language_of
from torch_smt.text.letter_model import LetterModel, words_of
from torch_smt.text.vocabulary import sample_lines

_SAMPLED_LINES = 100
_FEWEST_WORDS = 30
"""A document with fewer distinct words is not judged."""
_FEWEST_DOCUMENTS = 3
_MOST_STRAY_WORDS = 0.05

# These are shares of what the median document has. One on another subject keeps over half of the common words and
# of the gain. One in a related language may keep 0.4 of the common words, but next to none of the gain.
_LEAST_COMMON_WORDS = 0.5
_LEAST_GAIN = 0.25
_LEAST_MAIN_SCRIPT = 0.1


def _other_language(words: list[str], language: str) -> str | None:
    """A manual in any script has many words in Latin letters. They tell its language only if it has few others."""
    others = [word for word in words if script_of(word[0]) != "LATIN"]
    telling = others if len(others) > _MOST_STRAY_WORDS * len(words) else words
    return other_language_of([word for word, _ in Counter(telling).most_common()], language)


def _in_another_script(documents: dict[int, list[str]]) -> list[int]:
    """Takes each document's words. A page that is only half translated shares many words with all others."""
    scripts = {}
    for place, words in documents.items():
        scripts[place] = Counter(script_of(word[0]) for word in words)
    ((main, _),) = sum(scripts.values(), Counter()).most_common(1)
    shares = {place: counts[main] / counts.total() for place, counts in scripts.items()}
    least_share = _LEAST_MAIN_SCRIPT * median(shares.values())
    return [place for place, share in shares.items() if share < least_share]


def _unlike_the_rest(documents: dict[int, list[str]]) -> list[int]:
    """Takes each document's words. Both tests need only what several documents share, so none vouches for itself."""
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
        if language and (other := _other_language(words, language)):
            causes[place] = f"seems to be in {other}, not in {language}"
    rest = {place: words for place, words in judged.items() if place not in causes}
    if len(rest) >= _FEWEST_DOCUMENTS:
        for place in (*_in_another_script(rest), *_unlike_the_rest(rest)):
            causes[place] = "is not in the language of the other documents of its side"
    return causes
