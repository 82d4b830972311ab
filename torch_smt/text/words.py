"""The marks that tokens carry, and the scripts that are written without spaces.

Where two tokens touch, the one that is less like a word carries GLUE on that side: `dog ￭.`, `l'￭ eau`.
Next to a script written without spaces, touching is the rule, and a SPACE token marks the exception.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

import regex

GLUE = "￭"
SPACE = "￮"
SPELLED_OUT = {GLUE: "％glue％", SPACE: "％space％"}
"""The tokens for those two characters when a text itself has them."""
_LITERAL = {spelled: mark for mark, spelled in SPELLED_OUT.items()}

_UNSPACED_SCRIPTS = r"\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}"
_WIDE_FORMS = r"\u3000-\u303f\uff01-\uff04\uff06-\uff60"
_SHARED_WITH_LATIN = r"\u00b7\u02bc\u0300-\u036f"
UNSPACED_CLASS = rf"[[{_UNSPACED_SCRIPTS}{_WIDE_FORMS}]--[{_SHARED_WITH_LATIN}]]"
UNSPACED = regex.compile(UNSPACED_CLASS, regex.V1)
_PAST_LATIN = re.compile(r"[^\x00-\u024f]")
LETTER = rf"[[\p{{L}}\p{{N}}_]--{UNSPACED_CLASS}]"
"""A character of a word in a script that has spaces."""

_ADDRESS = rf"[^\s<>\"«»“”{GLUE}{SPACE}{UNSPACED_CLASS}]"
VERBATIM = regex.compile(
    "|".join(
        [
            rf"(?:(?:https?|ftp)://|www\.){_ADDRESS}*[{_ADDRESS}--[.,;:!?)\]'’]]",  # a URL
            r"[A-Za-z0-9][A-Za-z0-9._+-]{0,63}@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+",  # an e-mail address
            r"%(?:\d+\$|\([A-Za-z_0-9]+\))?[-+#0]?\d*(?:\.\d+)?l{0,2}[sdifuxXeEgGcr@]|%\d+",  # %s, %1
            r"\{\{[A-Za-z0-9_.]+\}\}|\$?\{[A-Za-z0-9_.:!]*\}",  # {{name}}, {0}
            r"</?[A-Za-z][A-Za-z0-9]*/?>|&#?[A-Za-z0-9]{1,10};",  # a tag, an entity
            r"[0-9]+(?:[.,:/\u00a0\u202f][0-9]+)*",  # a number
        ]
    ),
    regex.V1,
)
"""The tokens that a translation must keep, in text that another tool has tokenised."""


def is_markup(word: str) -> bool:
    """Whether a token is a URL, an address, a placeholder or a tag, which a translation may not make up."""
    is_number_or_entity = word[:1] in "&0123456789"
    if is_number_or_entity or word in ("<s>", "</s>", "<unk>"):
        return False
    return bool(VERBATIM.fullmatch(word))


@lru_cache(maxsize=2**16)
def is_unspaced_letter(character: str) -> bool:
    """Whether a letter or a punctuation mark belongs to a script that is written without spaces."""
    return bool(UNSPACED.match(character))


def is_ascii_word(text: str) -> bool:
    """Whether a text has only the letters a to z, in either case. This is far quicker than any pattern."""
    return text.isascii() and text.isalpha()


def has_unspaced_letter(text: str) -> bool:
    return not text.isascii() and any(map(is_unspaced_letter, _PAST_LATIN.findall(text)))


def touch_by_default(left: str, right: str) -> bool:
    """Whether two texts are written with no space between them, even though neither carries GLUE."""
    return is_unspaced_letter(left[-1]) or is_unspaced_letter(right[0])


@lru_cache(maxsize=2**16)
def bare(token: str) -> str:
    """Returns a token's text without its marks."""
    token = token.strip(GLUE)
    return _LITERAL.get(token, token)


def continues_word(token: str) -> bool:
    """Whether a token is a piece of a word after its first."""
    if len(token) < 2 or token[0] != GLUE or "'" in token:
        return False
    # A piece may start with a mark that its language writes as a letter. The only symbols with letters are entities.
    return unicodedata.category(token[1])[0] in "LM" or (token[1] != "&" and token[-1].isalpha())


def join_words(tokens: Sequence[str]) -> str:
    """Returns the text of a few tokens, by their marks alone. Whole translations go through `pipeline/writing.py`."""
    parts: list[str] = []
    follows_glue = False
    follows_space = False
    for token in tokens:
        text = bare(token)
        if token == SPACE or not text:
            follows_space = True
            continue
        if parts:
            touches = follows_glue or token.startswith(GLUE) or touch_by_default(parts[-1], text)
            if follows_space or not touches:
                parts.append(" ")
        parts.append(text)
        follows_glue = token.endswith(GLUE)
        follows_space = False
    return "".join(parts)
