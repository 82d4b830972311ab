"""Telling that a text is plainly in another language than a tag names, when there is no text in that one to compare.

Unicode's locale data has a few thousand words of each widely written language, such as its names for dates, units and
places. That is enough to learn how the language spells.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import islice

from torch_smt.text.letter_model import FEWEST_WORDS_OF_A_LANGUAGE, LetterModel, count_letters, words_of

_IN_LATIN_LETTERS = "en fr de es it pt nl sv da fi pl cs hu ro tr id vi ca hr lt".split()  # noqa: SIM905
_IN_OTHER_SCRIPTS = "ru uk bg el ar fa he hi ja zh ko th".split()  # noqa: SIM905
_LOCALE_SECTIONS = [
    "date_fields",
    "unit_display_names",
    "unit_patterns",
    "list_patterns",
    "meta_zones",
    "currency_names",
    "scripts",
    "variants",
    "months",
    "days",
    "eras",
    "quarters",
    "day_periods",
    "territories",
    "languages",
]
_FEWEST_WORDS_OF_A_LOCALE = 300
_WORDS_TO_IDENTIFY = 300
_LEAD_OVER_A_KNOWN_LANGUAGE = 0.1
_LEAD_OVER_ALL_OTHERS = 0.2
"""Both leads are in nats a letter. Spanish leads Galician by 0.08, and French leads any other language by 0.3."""


def _strings(data: object) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, Mapping):
        for item in data.values():
            yield from _strings(item)


@cache
def _locale_model(locale: str) -> LetterModel:
    """Learns a language's spelling from its names for dates, units, places and the like in Unicode's locale data."""
    from babel import localedata

    data = localedata.load(locale, merge_inherited=False) if localedata.exists(locale) else {}
    texts = {text for section in _LOCALE_SECTIONS for text in _strings(data.get(section))}
    counts = Counter(word for text in sorted(texts) for word in words_of(text))
    # A short word that is rare there is mostly a code, such as a currency's.
    return LetterModel(word for word, count in counts.most_common() if len(word) > 3 or count > 3 or not word.isascii())


def other_language_of(words: Iterable[str], tag: str) -> str | None:
    """Returns a widely written language that these words are plainly in, if that is not the language of the tag.

    Args:
        words: a text's distinct words, the commonest first.
        tag: a BCP 47 tag.
    """
    common = list(islice(words, _WORDS_TO_IDENTIFY))
    if len(common) < FEWEST_WORDS_OF_A_LANGUAGE:
        return None

    def fit(locale: str) -> float:
        return _locale_model(locale).log_probability(common) / count_letters(common)

    base = tag.partition("-")[0].lower()
    locales = ["no"] if base == "nb" else [base, *(f"{base}_{script}" for script in ("Latn", "Cyrl", "Arab", "Hant"))]
    own = [locale for locale in locales if len(_locale_model(locale).words) >= _FEWEST_WORDS_OF_A_LOCALE]
    is_latin = sum(word.isascii() for word in common) > 0.2 * len(common)
    rivals = _IN_LATIN_LETTERS if is_latin else (*_IN_OTHER_SCRIPTS, "vi")
    best, second = sorted(rivals, key=fit, reverse=True)[:2]
    if best == base:
        return None
    if own:
        is_plain = fit(best) - max(map(fit, own)) > _LEAD_OVER_A_KNOWN_LANGUAGE
    else:  # nothing is known of the tag's language, which may well share a script that only one rival has
        is_plain = is_latin and best != "vi" and fit(best) - fit(second) > _LEAD_OVER_ALL_OTHERS
    return best if is_plain else None
