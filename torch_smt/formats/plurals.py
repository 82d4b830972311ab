"""A catalogue's `Plural-Forms`: which translation serves which numbers."""

import gettext
import re
from collections import Counter
from dataclasses import dataclass

from torch_smt.runtime.errors import SmtError

ENGLISH_RULE = "nplurals=2; plural=(n != 1);"
_RULE = re.compile(r"nplurals\s*=\s*(\d{1,2})\s*;\s*plural\s*=([^;]*)")


@dataclass(frozen=True)
class Plurals:
    count: int
    singular: int  # the form for one
    plural: int  # the first from two up that serves many numbers, so not a dual
    singular_recurs: bool  # as for 21 in Russian

    @classmethod
    def of(cls, rule: str, where: str) -> "Plurals":
        """English's, if there is no rule or only a template's."""
        stated = _RULE.search(rule if is_stated(rule) else ENGLISH_RULE)
        try:
            if not stated:
                raise ValueError
            choose = gettext.c2py(stated[2].strip())  # it takes only C's arithmetic on n
            forms = [choose(number) for number in range(1, 200)]
            if not all(0 <= form < int(stated[1]) for form in forms):
                raise ValueError
        except (ValueError, ArithmeticError, SyntaxError):
            raise SmtError(f"{where}: Plural-Forms is not a valid rule: {rule[:80]!r}") from None
        uses = Counter(forms)
        return cls(int(stated[1]), forms[0], next(form for form in forms[1:] if uses[form] > 2), uses[forms[0]] > 1)


def is_stated(rule: str) -> bool:
    return bool(rule) and "EXPRESSION" not in rule


def usual_rule(language: str) -> str:
    from babel.core import UnknownLocaleError
    from babel.messages.plurals import get_plural

    try:
        return str(get_plural(re.split("[-_@]", language)[0]).plural_forms)
    except (UnknownLocaleError, ValueError, TypeError):
        return ENGLISH_RULE
