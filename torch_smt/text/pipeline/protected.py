"""The spans that a translation must keep as they are."""

from collections.abc import Iterable

import regex

from torch_smt.runtime.errors import SmtError
from torch_smt.text.words import GLUE, LETTER, SPACE, UNSPACED_CLASS

_ADDRESS = rf"[^\s<>\"«»“”„()\[\]`{GLUE}{SPACE}{UNSPACED_CLASS}]"
_NAME = r"[A-Za-z0-9_]"
_PART = r"[A-Za-z0-9_.~*+%-]{0,127}[A-Za-z0-9_*+]"
_CONVERSION = (
    r"[-+#0']{0,3}(?:[0-9]{1,4}|\*)?(?:\.(?:[0-9]{1,4}|\*))?(?:(?:hh?|ll?|[zjtLq])?[diouxXeEfFgGaAcspn]|<PRI\w{1,12}>)"
)

TAG = (
    r"""<(?P<slash>/?)(?P<name>[A-Za-z0-9][\w:.-]*+)"""
    r"""(?:\s++[\w:.@-]++(?:\s*=\s*(?:"[^"<]*+"|'[^'<]*+'|[^\s"'<>]+?))?)*\s*(?P<empty>/?)>"""
)
PLACEHOLDER = (
    rf"</?%s/?>|%%|(?!(?<=[0-9])%\p{{L}}{{2}})%(?:[0-9]{{1,2}}\$|\({_NAME}+\))?(?:{_CONVERSION}|[-_]?[A-Za-z@](?!\p{{Ll}}))"
    r"|%L?[0-9]+|\{\{[^{}\n]{1,100}\}\}|\{%[^{}\n]{1,200}%\}|[$%#]?\{[A-Za-z0-9_.\[\]]{0,64}(?:[!:][^\s{}]{1,20})?\}"
    r"|\$(?:[A-Z_][A-Z0-9_]+|[a-z_]{3,})"
)
CODE = "|".join(
    [
        r"``[^\n]{1,300}?``|`[^`'\n][^`\n]{0,300}(?<!\s)`(?!\p{Ll})",
        rf"(?:[a-z][a-z0-9+]{{1,10}}://|www\.|mailto:)(?:{_ADDRESS}|\({_ADDRESS}*+\)){{0,4000}}(?<![.,;:!?'’])",
        r"[A-Za-z0-9][A-Za-z0-9._+-]{0,63}@[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+",
        rf"(?<![\w/>}}%])(?:~|\.\.?)?(?:/{_PART})+/?(?!{LETTER})",  # /etc/hosts
        rf"(?:[A-Za-z]:|\\)(?:\\{_PART})+\\?",  # C:\Users
        rf"(?:{_NAME}[A-Za-z0-9_-]{{0,63}}+/){{1,16}}{_NAME}{{1,64}}+\.[a-z][a-z0-9]{{0,7}}(?!{LETTER})",  # src/main.py
        # example.com and settings.py, but not e.g. or p.ex.
        rf"(?:{_NAME}[A-Za-z0-9_-]{{1,63}}+|\*|{_NAME}(?=\.[a-z]{{2,}}+(?!\.)))(?:\.[A-Za-z0-9_-]{{1,64}}){{0,8}}"
        rf"\.[a-z][a-z0-9_]{{0,31}}+(?!{LETTER})(?:(?:/{_PART})+/?|\(\))?",
        r"(?<![^\s(\[\"'“‘«»„])\.[a-z][a-z0-9_]{1,31}(?!\w)",  # .gitignore
        rf"(?<![\w-])(?:--[a-z][a-z0-9]+(?:-[a-z0-9]+)*(?:=[^\s,;\"'“”«»()]*[\w>])?|(?<![.,!?])-[A-Za-z])(?!{LETTER}|['’]\p{{L}})",
        rf"_*[A-Za-z][A-Za-z0-9]{{0,63}}+(?:(?:_|::){_NAME}+)+(?:\(\))?(?!{LETTER})|__\w+__|[A-Za-z]{_NAME}{{0,63}}+\(\)",
        r"[A-Za-z]{1,16}[0-9]+(?:\.[0-9]+)+[a-z]*|(?<!\w)@[A-Za-z_]\w*",
        r"&(?!quot;|[lr][ad]quo;)#?[A-Za-z0-9]{1,10};",
    ]
)
NUMBER = rf"(?:(?<!\S)[-+−])?(?:\d++(?:[.,:/'’٫٬–\u00a0\u2009\u202f-]\d++)++|\d++(?!{LETTER}))"

UNNUMBERED = regex.compile(rf"(?<!%)%{_CONVERSION}|\{{(?:[!:][^\s{{}}]+)?\}}")
"""Arguments that a program fills in from left to right."""
_SECONDS_A_LINE = 5


def compile_patterns(patterns: Iterable[str]) -> list[regex.Pattern[str]]:
    """A user's own."""
    compiled = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        try:
            compiled.append(regex.compile(pattern))
        except (regex.error, RecursionError, OverflowError) as error:
            raise SmtError(f"cannot protect {pattern!r}: not a regular expression ({error})") from None
    return compiled


def matches_of(patterns: Iterable[regex.Pattern[str]], text: str) -> list[tuple[int, int]]:
    spans = []
    for pattern in patterns:
        try:
            spans += [match.span() for match in pattern.finditer(text, timeout=_SECONDS_A_LINE) if match[0].strip()]
        except TimeoutError:
            raise SmtError(
                f"the pattern {pattern.pattern!r} takes over {_SECONDS_A_LINE} s on the line {text[:40]!r}"
            ) from None
    return spans
