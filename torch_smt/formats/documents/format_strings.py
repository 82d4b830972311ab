"""Whether a program can fill a translation with the arguments that it has for the source."""

import re
from collections.abc import Iterable

_PRINTF = re.compile(
    r"%(?:(\d+)\$|\(([^()]{0,200})\))?[-+ #0'I]{0,8}(\*(?:\d+\$)?|\d{0,9})(?:\.(\*(?:\d+\$)?|\d{0,9}))?"
    r"(<\w{1,20}>|(?:hh|ll|[hlLqjzZt])?.?)",
    re.DOTALL,
)
_BRACES = re.compile(r"\{\{|\}\}|\{[^{}]{0,200}\}|[{}]")
_OTHERS = re.compile(r"%L?\d+|\$\{?\w+\}?|~.")
_KINDS = {"brace": _BRACES, "csharp": _BRACES, "java": _BRACES, "c++": _BRACES, "rust": _BRACES}
_KINDS |= dict.fromkeys(("qt", "kde", "kde-kuit", "sh", "lisp", "scheme"), _OTHERS)


def _printf_arguments(text: str) -> set[tuple[str, str]]:
    arguments, turn = set(), 0
    for number, name, width, precision, conversion in _PRINTF.findall(text):
        if conversion == "%":
            continue
        for star in (size for size in (width, precision) if size.startswith("*")):
            turn += star == "*"
            arguments.add((star[1:-1] or str(turn), "d"))
        turn += not (number or name)
        arguments.add((number or name or str(turn), conversion.replace("i", "d")))
    return arguments


def arguments_of(text: str, flags: Iterable[str]) -> set[tuple[str, str]]:
    """By the syntaxes that a catalogue entry's flags name, such as `c-format`."""
    arguments: set[tuple[str, str]] = set()
    for flag in (
        flag.removesuffix("-format") for flag in flags if flag.endswith("-format") and not flag.startswith("no-")
    ):
        pattern = _KINDS.get("brace" if flag.endswith("brace") else flag)
        arguments |= {(found, "") for found in pattern.findall(text)} if pattern else _printf_arguments(text)
    return arguments
