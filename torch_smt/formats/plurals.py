"""A catalogue's `Plural-Forms`, which says what numbers each translation of a plural serves."""

import gettext
import re
from dataclasses import dataclass
from functools import lru_cache

from torch_smt.runtime.errors import SmtError
from torch_smt.text.language_tags import base_language

DEFAULT_RULE = "nplurals=2; plural=(n != 1);"
"""gettext uses this rule for a catalogue that states none."""
SINGLE_FORM_RULE = "nplurals=1; plural=0;"
_GETTEXT_RULES = {
    **dict.fromkeys(("ca", "es", "he", "it", "pt"), DEFAULT_RULE),
    **dict.fromkeys(("fr", "pt-BR"), "nplurals=2; plural=(n > 1);"),
    "ga": "nplurals=3; plural=n==1 ? 0 : n==2 ? 1 : 2;",
    "lv": "nplurals=3; plural=(n%10==1 && n%100!=11 ? 0 : n != 0 ? 1 : 2);",
}
"""For these languages gettext's msginit has another number or order of forms than Unicode's locale data."""
_RULE = re.compile(r"nplurals\s*=\s*(\d{1,2})\s*;\s*plural\s*=([^;]*)")
_NUMBERS = range(200)
"""Every rule repeats itself within these, except that some have a form for millions."""


@dataclass(frozen=True)
class Plurals:
    rule: str
    count: int
    forms: tuple[int, ...]  # for each of the first numbers, the form that serves it

    @property
    def singular(self) -> int:
        """The form that serves 1."""
        return self.forms[1]

    @property
    def plural(self) -> int:
        """The first form from 2 up that serves many numbers, and so is not a dual."""
        return next(form for form in self.forms[2:] if self.forms[1:].count(form) > 2)

    @property
    def singular_recurs(self) -> bool:
        """Whether the form for 1 serves higher numbers too, as it does 21 in Russian."""
        return self.singular in self.forms[2:]

    def numbers(self, form: int) -> list[int]:
        """Returns the first numbers that a form serves, with 0 last, since languages differ most on it."""
        return [number for number in (*_NUMBERS[1:], 0) if self.forms[number] == form]


@lru_cache(maxsize=256)
def _parsed(rule: str) -> Plurals:
    stated = _RULE.search(rule)
    if not stated:
        raise ValueError(rule)
    choose = gettext.c2py(stated[2].strip())  # it takes only C's arithmetic on n
    plurals = Plurals(rule, int(stated[1]), tuple(choose(number) for number in _NUMBERS))
    if not all(0 <= form < plurals.count for form in plurals.forms):
        raise ValueError(rule)
    return plurals


def plurals_of(rule: str, where: str = "the memory") -> Plurals:
    try:
        return _parsed(rule)
    except (ValueError, ArithmeticError, SyntaxError):
        raise SmtError(f"{where}: Plural-Forms is not a valid rule: {rule[:80]!r}") from None


def count_placeholders(text: str) -> int:
    """Returns a rough count, which is enough to tell whether a singular shows the number as its plural does."""
    return text.count("%") + text.count("{")


def is_stated(rule: str) -> bool:
    """Says whether the header has a rule, and not a template's blank for one."""
    return bool(rule) and "EXPRESSION" not in rule


def usual_rules(language: str | None) -> list[str]:
    """Returns the rules that catalogues in the language use, gettext's own first. No other language's stands in."""
    from babel.messages.plurals import PLURALS

    if not language:
        return []
    subtags = language.split("-")
    with_region = "-".join(subtag for subtag in subtags if not subtag.istitle())
    gettext_rule = _GETTEXT_RULES.get(with_region) or _GETTEXT_RULES.get(base_language(language))
    in_unicode = PLURALS.get(with_region.replace("-", "_")) or PLURALS.get(base_language(language))
    rules = [gettext_rule] if gettext_rule else []
    return [*rules, "nplurals={}; plural={};".format(*in_unicode)] if in_unicode else rules


def implied_rules(language: str | None, count: int) -> list[str]:
    """Returns the rules that an entry of so many forms may follow if none is stated, the likeliest first."""
    rules = [*usual_rules(language), DEFAULT_RULE, SINGLE_FORM_RULE]
    return [rule for rule in rules if plurals_of(rule).count == count]
