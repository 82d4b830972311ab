"""Whether a program can fill a translation with the arguments that it has for the source."""

import re
from collections.abc import Iterable

_PRINTF = re.compile(
    r"""%
    (?: (\d+)\$ | [(<] ([^()<>]{0,200}) [)>] (?=.) )?   # the argument's number, or its name as Python or Ruby has it
    [-+\ \#0'I,(<]{0,8}
    (\*(?:\d+\$)? | \d{0,9})                            # the width
    (?: \. (\*(?:\d+\$)? | \d{0,9}) )?                  # the precision
    ((?:hh|ll|[hlLqjzZt])? .?)                          # the conversion
    """,
    re.DOTALL | re.VERBOSE,
)
_C_MACRO = re.compile(r"(%[-+ #0'I\d$.*]{0,20})<(PRI\w{1,20})>")
_BRACES = re.compile(r"\{\{|\}\}|\{[^{}]{0,200}\}|[{}]")
_JAVA_ARGUMENT = re.compile(r"\{\d+(?:,\s*\w+)?|[{}]")
_OTHERS = re.compile(r"%L?\d+|\$\{?\w+\}?|~.")
_PATTERNS = {
    **dict.fromkeys(("python-brace", "perl-brace", "csharp", "c++", "rust"), _BRACES),
    **dict.fromkeys(("qt", "qt-plural", "kde", "kde-kuit", "sh", "lisp", "scheme", "ycp", "smalltalk"), _OTHERS),
}
"""The syntaxes that are not like printf's, by the names that gettext's flags give them."""
_JAVA_QUOTATION = re.compile(r"('[{}][^']*')|'+")


def _printf_arguments(text: str) -> set[tuple[str, str]]:
    """Returns each argument's number or name, and its conversion."""
    arguments = {(macro, "") for _, macro in _C_MACRO.findall(text)}
    turn = 0  # of the arguments that are taken in order
    for number, name, width, precision, conversion in _PRINTF.findall(_C_MACRO.sub(r"\1j?", text)):
        if conversion == "%":
            continue
        for size in (width, precision):
            if size == "*":
                turn += 1
            if size.startswith("*"):
                arguments.add((size[1:-1] or str(turn), "d"))
        if not number and not name:
            turn += 1
        arguments.add((number or name or str(turn), conversion.replace("i", "d")))
    return arguments


def arguments_of(text: str, flags: Iterable[str]) -> set[tuple[str, str]]:
    """Returns the text's arguments in the syntaxes that a catalogue entry's flags name, such as `c-format`."""
    arguments: set[tuple[str, str]] = set()
    for flag in flags:
        if not flag.endswith("-format") or flag.startswith("no-"):
            continue
        syntax = flag.removesuffix("-format")
        if syntax == "java":
            found = _JAVA_ARGUMENT.findall(_JAVA_QUOTATION.sub("", text))
            arguments |= {(argument, "") for argument in found}
            arguments.add(("unclosed", str(text.count("{") - text.count("}"))))
        elif syntax in _PATTERNS:
            arguments |= {(argument, "") for argument in _PATTERNS[syntax].findall(text)}
        else:
            arguments |= _printf_arguments(text)
    return arguments


def with_java_apostrophes(draft: str, source: str) -> str:
    """Doubles the apostrophes, which Java's MessageFormat would take as quoting. What the source quotes stays so."""
    quoted = {match[1] for match in _JAVA_QUOTATION.finditer(source) if match[1]}

    def doubled(match: re.Match[str]) -> str:
        return match[0] if match[0] in quoted else re.sub("'+", "''", match[0])

    return _JAVA_QUOTATION.sub(doubled, draft)
