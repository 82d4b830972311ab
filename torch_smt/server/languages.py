"""Language codes as the two protocols write them, and telling which of the loaded languages a text is in."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from babel import Locale
from langcodes import Language

from torch_smt.formats.languages import is_same_tag, is_variety, script_of
from torch_smt.text.language_tags import base_language, language_tag
from torch_smt.text.letter_model import LetterModel, words_of

Direction = tuple[str, str]
"""The BCP 47 tags of a system's src and tgt."""

_LIBRETRANSLATE_CODES = {"pb": "pt-BR", "zt": "zh-Hant"}
_NATS_OF_A_KNOWN_WORD = 3.0
_NATS_OF_A_SOURCE = 4.0
"""A text is more likely in a language that can be translated as was asked than in another."""
_NATS_OF_THE_OTHER_TEXTS = 3.0
"""It is also more likely in the language of its request as a whole."""


def tag_of(code: str) -> str | None:
    """Returns the tag for a client's code, such as `fr`, `fra`, `pt_BR` or `zh-Hans`."""
    return _LIBRETRANSLATE_CODES.get(code) or language_tag(code)


def _distance(wanted: str, offered: str) -> float:
    """The very tag is best, then one of the same script, and a tag with no region before one of another region."""
    if is_same_tag(wanted, offered):
        return 0
    if not is_variety(wanted, offered):
        return math.inf
    wanted_script = script_of(wanted) or ("Hans" if base_language(wanted) == "zh" else None)
    return 1 + 2 * (script_of(offered) not in (None, wanted_script)) + (offered != _wider_tag(offered))


def serves(offered: str, wanted: str | None) -> bool:
    return wanted is not None and _distance(wanted, offered) < math.inf


def nearest_direction(src: str | None, tgt: str | None, offered: Collection[Direction]) -> Direction | None:
    """Returns the direction that serves those tags best. Its tgt counts most, and the first wins a tie."""
    fitting = [direction for direction in offered if serves(direction[0], src) and serves(direction[1], tgt)]
    # A system between two varieties of one language serves neither of them on its other side.
    fitting = [(own_src, own_tgt) for own_src, own_tgt in fitting if own_src != tgt and own_tgt != src]
    if not (fitting and src and tgt):
        return None
    return min(fitting, key=lambda direction: (_distance(tgt, direction[1]), _distance(src, direction[0])))


def _wider_tag(tag: str) -> str:
    """Returns the tag without its region: `de` for `de-DE`, and `zh-Hant` for `zh-TW`."""
    script = script_of(tag)
    return f"{base_language(tag)}-{script}" if script else base_language(tag)


def listed_directions(directions: Collection[Direction]) -> list[Direction]:
    """Returns each direction with and without its regions. Weblate uses only what it finds spelled out in a list."""
    listed = [
        (src_code, tgt_code)
        for src, tgt in directions
        for src_code in (src, _wider_tag(src))
        for tgt_code in (tgt, _wider_tag(tgt))
        if src_code != tgt_code or src == tgt
    ]
    return list(dict.fromkeys(listed))


def english_name(tag: str) -> str:
    """Returns a name such as `Portuguese (BR)`, or else the tag."""
    base = base_language(tag)
    name = Locale("en").languages.get(base)
    variety = tag.removeprefix(base).strip("-")
    if name and variety:
        return f"{name} ({variety})"
    return name or tag


def apertium_codes(tag: str) -> tuple[str, str]:
    """Returns a tag's code of three letters and its short one, such as `por_BR` and `pt_BR`."""
    base = base_language(tag)
    long_base = base
    if len(base) == 2:
        with suppress(LookupError):
            long_base = Language.get(base, normalize=False).to_alpha3()
    variety = tag.removeprefix(base)
    return (long_base + variety).replace("-", "_"), tag.replace("-", "_")


class Guess(NamedTuple):
    language: str
    percent: float


def _fit(models: Sequence[LetterModel], words: Sequence[str]) -> float:
    """Returns how well the words fit a language. Each system knows its own subject, so each word takes the best."""
    return sum(
        max(model.score(word).in_context + _NATS_OF_A_KNOWN_WORD * (word in model.words) for model in models)
        for word in words
    )


def _ranked(fits: Mapping[str, float]) -> list[Guess]:
    best = max(fits.values())
    odds = {language: math.exp(fit - best) for language, fit in fits.items()}
    guesses = [Guess(language, round(100 * own / sum(odds.values()), 1)) for language, own in odds.items()]
    return sorted(guesses, key=lambda guess: -fits[guess.language])


def guess_languages(
    texts: Sequence[str], models: Mapping[str, Sequence[LetterModel]], sources: Collection[str]
) -> list[list[Guess]]:
    """Ranks the models' languages for each text, by the spelling of its first words.

    Args:
        models: for each language, those of the systems that have it.
        sources: the languages that are expected.
    """
    fits = [{language: _fit(own, words) for language, own in models.items()} for words in map(words_of, texts)]
    priors = {language: _NATS_OF_A_SOURCE * (language in sources) for language in models}
    if len(texts) > 1:
        of_all = max(models, key=lambda language: priors[language] + sum(own[language] for own in fits))
        priors[of_all] += _NATS_OF_THE_OTHER_TEXTS
    return [_ranked({language: fit + priors[language] for language, fit in own.items()}) for own in fits]
