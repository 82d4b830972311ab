r"""Words that an exported file cannot hold are written with one character as `\xHH`."""

import re

_CODES = "(?:00|0b|0c|0d|28|3c|4e|5b|5c|7c|7d)"
_ESCAPED = re.compile(rf"\\x({_CODES})")
# A backslash is escaped only where it would read as an escape, so all other words stay as they are.
_UNSAFE_ANYWHERE = re.compile(rf"[\0\v\f\r]|\\(?=x{_CODES})")


def _code(character: str) -> str:
    return f"\\x{ord(character):02x}"


def escape(word: str, reserved: re.Pattern[str]) -> str:
    """Returns the word with an escape for each character that `reserved` matches, or that no such file can hold."""
    word = _UNSAFE_ANYWHERE.sub(lambda match: _code(match[0]), word)
    return reserved.sub(lambda match: _code(match[0]), word)


def unescape(word: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), word) if "\\" in word else word
