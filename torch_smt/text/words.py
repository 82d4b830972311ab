"""Reversible word splitting.

Where two tokens touch, the one that is less like a word carries GLUE on that side: `dog ￭.`, `l'￭ eau`.
Next to a script written without spaces, touching is the rule, and a SPACE token marks the exception.
"""

import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

import regex

GLUE, SPACE = "￭", "￮"
SPELLED_OUT = {GLUE: "％glue％", SPACE: "％space％"}
_LITERAL = {spelled: mark for mark, spelled in SPELLED_OUT.items()}

UNSPACED_CLASS = (
    r"\p{scx=Han}\p{scx=Hiragana}\p{scx=Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}"
    r"\u3000-\u303f\uff01-\uff04\uff06-\uff60"
)
UNSPACED_CLASS = rf"[[{UNSPACED_CLASS}]--[\u00b7\u02bc\u0300-\u036f]]"
UNSPACED = regex.compile(UNSPACED_CLASS, regex.V1)
_ADDRESS = rf"[^\s<>\"«»“”{GLUE}{SPACE}{UNSPACED_CLASS}]"
LETTER = rf"[[\p{{L}}\p{{N}}_]--{UNSPACED_CLASS}]"
_WORD = rf"{LETTER}[{LETTER}\p{{M}}\u00ad\u200c\u200d]*"
_VERBATIM = (
    rf"(?:(?:https?|ftp)://|www\.){_ADDRESS}*[{_ADDRESS}--[.,;:!?)\]'’]]"
    r"|[A-Za-z0-9][A-Za-z0-9._+-]{0,63}@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+"
    r"|%(?:\d+\$|\([A-Za-z_0-9]+\))?[-+#0]?\d*(?:\.\d+)?l{0,2}[sdifuxXeEgGcr@](?![A-Za-z])|%\d+"
    r"|\{\{[A-Za-z0-9_.]+\}\}|\$?\{[A-Za-z0-9_.:!]*\}"
    r"|</?[A-Za-z][A-Za-z0-9]*/?>|&#?[A-Za-z0-9]{1,10};"
    r"|[0-9]+(?:[.,:/\u00a0\u202f][0-9]+)+"
)
VERBATIM = regex.compile(rf"{_VERBATIM}|[0-9]+", regex.V1)
"""Tokens that a translation must keep: URLs, e-mail addresses, placeholders, tags, entities and numbers."""

_TOKEN = regex.compile(
    rf"{_VERBATIM}"
    r"|(?<=\p{L})['’](?:s|t|d|m|re|ve|ll|S|T)(?![\p{L}\p{M}])"  # the short side of an apostrophe keeps it
    rf"|(?:\p{{L}}\p{{M}}*){{1,2}}['’](?!(?:s|t|d|m|re|ve|ll|S|T)(?![\p{{L}}\p{{M}}]))(?=\p{{L}})"
    rf"|{_WORD}|[\p{{L}}&&{UNSPACED_CLASS}][[\p{{L}}\p{{M}}]&&{UNSPACED_CLASS}]*|\.{{2,}}|[{GLUE}{SPACE}]|\X",
    regex.V1,
)
_CHUNK = regex.compile(r"[^ \t\n]+")
_PLAIN_WORD = regex.compile(r"[\p{L}\p{M}]+")

Subwords = Callable[[str], list[str]]


def is_markup(word: str) -> bool:
    """A verbatim token that is not a way of writing something: numbers, entities and n-gram markers are."""
    return word[:1] not in "&0123456789" and word not in ("<s>", "</s>", "<unk>") and bool(VERBATIM.fullmatch(word))


@lru_cache(maxsize=2**16)
def is_unspaced_letter(character: str) -> bool:
    return bool(UNSPACED.match(character))


def touch_by_default(left: str, right: str) -> bool:
    return is_unspaced_letter(left[-1]) or is_unspaced_letter(right[0])


def _split_chunk(chunk: str, subwords: Subwords | None) -> list[str]:
    tokens: list[str] = _TOKEN.findall(chunk)
    if GLUE in chunk or SPACE in chunk:
        tokens = [part for token in tokens for part in regex.split(f"([{GLUE}{SPACE}])", token) if part]
    if subwords:
        return [piece for token in tokens for piece in (subwords(token) if _PLAIN_WORD.fullmatch(token) else [token])]
    return tokens


def token_spans(line: str) -> list[tuple[int, int]]:
    """Where each word and symbol of raw text starts and ends."""
    return [
        token.span() for chunk in _CHUNK.finditer(line) for token in _TOKEN.finditer(line, chunk.start(), chunk.end())
    ]


def plain_words(line: str) -> list[str]:
    return [token for chunk in _CHUNK.findall(line) for token in _TOKEN.findall(chunk) if _PLAIN_WORD.fullmatch(token)]


def _mark_chunk(chunk: str, subwords: Subwords | None) -> str:
    tokens = _split_chunk(chunk, subwords)
    marked = [SPELLED_OUT.get(token, token) for token in tokens]
    for place in range(1, len(tokens)):
        left, right = tokens[place - 1], tokens[place]
        if touch_by_default(left, right):
            continue
        if (right[0].isalnum() or VERBATIM.fullmatch(right)) and not (left[-1].isalnum() or VERBATIM.fullmatch(left)):
            marked[place - 1] += GLUE
        else:
            marked[place] = GLUE + marked[place]
    return " ".join(marked)


def split_words(lines: Sequence[str], subwords: Subwords | None = None) -> list[str]:
    """Raw lines as space-separated tokens. `join_words` gives them back, with each run of spaces as one."""
    known: dict[str, str] = {}
    result = []
    for line in lines:
        chunks = _CHUNK.findall(line)
        marked = [known.get(chunk) or known.setdefault(chunk, _mark_chunk(chunk, subwords)) for chunk in chunks]
        if UNSPACED.search(line):
            for place in range(1, len(chunks)):
                if touch_by_default(chunks[place - 1], chunks[place]):
                    marked[place] = f"{SPACE} {marked[place]}"
        result.append(" ".join(marked))
    return result


@lru_cache(maxsize=2**16)
def bare(token: str) -> str:
    """A token's text without its marks."""
    token = token.strip(GLUE)
    return _LITERAL.get(token, token)


def continues_word(token: str) -> bool:
    """Whether it is a piece of a word after its first."""
    return len(token) > 1 and token[0] == GLUE and unicodedata.category(token[1])[0] in "LM" and "'" not in token


def join_words(tokens: Sequence[str]) -> str:
    parts: list[str] = []
    glued = spaced = False
    for token in tokens:
        text = bare(token)
        if token == SPACE or not text:
            spaced = True
            continue
        if parts and (spaced or not (glued or token.startswith(GLUE) or touch_by_default(parts[-1], text))):
            parts.append(" ")
        parts.append(text)
        glued, spaced = token.endswith(GLUE), False
    return "".join(parts)
