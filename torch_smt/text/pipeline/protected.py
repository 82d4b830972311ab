"""The patterns for spans that a translation must keep as they are: the built-in ones, and a user's own."""

from collections.abc import Collection, Iterable

import regex

from torch_smt.runtime.errors import SmtError
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.words import GLUE, LETTER, SPACE, UNSPACED_CLASS

_IN_URL = rf"[^\s<>\"«»“”„()\[\]{{}}|\\`{GLUE}{SPACE}{UNSPACED_CLASS}]"
_IN_NAME = r"[A-Za-z0-9_]"
_PATH_PART = r"[A-Za-z0-9_.~*+%-]{0,127}[A-Za-z0-9_*+]"
_CONVERSION = (
    r"[-+#0']{0,3}(?:[0-9]{1,4}|\*)?(?:\.(?:[0-9]{1,4}|\*))?(?:(?:hh?|ll?|[zjtLq])?[diouxXeEfFgGaAcspn]|<PRI\w{1,12}>)"
)
_ENDS_FLAG = rf"(?!{LETTER}|['’]\p{{L}})"

TAG = (
    r"""<(?P<slash>/?)(?P<name>[A-Za-z0-9][\w:.-]*+)"""
    r"""(?:\s++[\w:.@-]++(?:\s*=\s*(?:"[^"<]*+"|'[^'<]*+'|[^\s"'<>]+?))?)*\s*(?P<empty>/?)>"""
)
PLACEHOLDER = "|".join(
    [
        r"</?%s/?>|%%",
        r"(?<![0-9])%[a-z]{3}[A-Za-z0-9_]*+",  # %name, which may also be %n and "ame"
        # %s, %1$s, %(name)s and %Y, but not the sign of 5%ig
        rf"(?!(?<=[0-9])%\p{{L}}{{2}})%(?:[0-9]{{1,2}}\$|\({_IN_NAME}+\))?(?:{_CONVERSION}|[-_]?[A-Za-z@](?!\p{{Ll}}))",
        r"%L?[0-9]+",
        r"\{\{[^{}\n]{1,100}\}\}|\{%[^{}\n]{1,200}%\}",
        r"[$%#]?\{[A-Za-z0-9_.\[\]]{0,64}(?:[!:][^\s{}]{1,20})?\}",  # {0}, ${name}, {size:.2f}
        rf"\$(?:[A-Z_][A-Z0-9_]|[a-z_]{{3}}){_IN_NAME}*+",
    ]
)
CODE_SHAPES = {
    "backticks": r"``[^\n]{1,300}?``|`[^`'\n][^`\n]{0,300}(?<!\s)`(?!\p{Ll})",
    "url": (
        r"(?:[a-z][a-z0-9+]{1,10}://|www\.|mailto:)"
        rf"(?:{_IN_URL}|\({_IN_URL}*+\)|\{{{_IN_URL}*+\}}){{0,4000}}(?<![.,;:!?'’])"
    ),
    "e-mail address": r"[A-Za-z0-9][A-Za-z0-9._+-]{0,63}@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+",
    "/etc/hosts": rf"(?<![\w/>}}%-])(?:~|\.\.?)?(?:/{_PATH_PART})+/?(?!{LETTER})",
    "C:\\Users": rf"(?:[A-Za-z]:|\\)(?:\\{_PATH_PART})+\\?",
    "src/main.py": (
        rf"(?:{_IN_NAME}[A-Za-z0-9_-]{{0,63}}+/){{1,16}}{_IN_NAME}{{1,64}}+\.[a-z][a-z0-9]{{0,7}}(?!{LETTER})"
    ),
    # Its first part is long enough that e.g. and p.ex. do not match.
    "example.com": (
        rf"(?:{_IN_NAME}[A-Za-z0-9_-]{{1,63}}+|\*|{_IN_NAME}(?=\.[a-z]{{2,}}+(?!\.)))(?:\.[A-Za-z0-9_-]{{1,64}}){{0,8}}"
        rf"\.[a-z][a-z0-9_]{{0,31}}+(?!{LETTER})(?:(?:/{_PATH_PART})+/?|\(\))?"
    ),
    ".gitignore": r"(?<![^\s(\[\"'“‘«»„])\.[a-z][a-z0-9_]{1,31}(?!\w)",
    "--flag": rf"(?<![\w-])--[a-z][a-z0-9]+(?:-[a-z0-9]+)*(?:=[^\s,;\"'“”«»()]*[\w>])?{_ENDS_FLAG}",
    "-f": rf"(?<![\w.,!?-])-[A-Za-z]{_ENDS_FLAG}",
    "snake_case": rf"_*[A-Za-z][A-Za-z0-9]{{0,63}}+(?:(?:_|::){_IN_NAME}+)+(?:\(\))?(?!{LETTER})|__\w+__",
    "call()": rf"[A-Za-z]{_IN_NAME}{{0,63}}+\(\)",
    "v1.2": r"[A-Za-z]{1,16}[0-9]+(?:\.[0-9]+)+[a-z]*",
    "@name": r"(?<!\w)@[A-Za-z_]\w*",
    "&entity;": r"&(?!quot;|[lr][ad]quo;)#?[A-Za-z0-9]{1,10};",
}
"""Checkpoints store these names, for the shapes that their language uses as ordinary words."""
NUMBER = rf"(?:(?<!\S)[-+−])?(?:\d++(?:[.,:/'’٫٬–\u00a0\u2009\u202f-]\d++)++|\d++(?!{LETTER}))"

JOINED_PLACEHOLDERS = regex.compile(rf"[\[<]?(?>{PLACEHOLDER})(?:[^\w%{{$]{{0,4}}(?>{PLACEHOLDER}))*+[\]>]?")
"""Placeholders with only symbols between or around them, such as `%s:%d` and `<%s>`."""
UNNUMBERED = regex.compile(rf"(?<!%)%{_CONVERSION}|\{{(?:[!:][^\s{{}}]+)?\}}")
"""Arguments that a program fills in from left to right."""
_SECONDS_A_LINE = 5


def code_pattern(without: Collection[str]) -> str:
    """Returns one pattern for all the shapes of code but the named ones."""
    return "|".join(pattern for name, pattern in CODE_SHAPES.items() if name not in without) or "(?!)"


def compile_patterns(patterns: Iterable[str]) -> list[regex.Pattern[str]]:
    """Compiles a user's own patterns, and refuses one that is no regular expression."""
    compiled = []
    if isinstance(patterns, str):
        patterns = [patterns]
    for pattern in patterns:
        try:
            compiled.append(regex.compile(pattern))
        except (regex.error, RecursionError, OverflowError) as error:
            raise SmtError(f"cannot protect {pattern!r}: not a regular expression ({error})") from None
    return compiled


def matches_of(patterns: Iterable[regex.Pattern[str]], text: str) -> list[Span]:
    spans = []
    for pattern in patterns:
        try:
            spans += [match.span() for match in pattern.finditer(text, timeout=_SECONDS_A_LINE) if match[0].strip()]
        except TimeoutError:
            raise SmtError(
                f"the pattern {pattern.pattern!r} takes over {_SECONDS_A_LINE} s on the line {text[:40]!r}"
            ) from None
    return spans
