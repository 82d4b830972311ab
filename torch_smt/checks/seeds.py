"""The little that the checks cannot learn from a corpus: which words negate, and which are numbers.

It is enough to know that for one side. The other side's words are learned from their links to these, so they may be
in any language.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

from unicode_rbnf import RbnfEngine

_WORDS_TO_TELL_BY = 60
_FEWEST_SIGNS = 4
_SPELLED_NUMBERS = (*range(2, 20), *range(20, 101, 10), 1000)
"""One is left out, since many languages use it as an article."""

_LANGUAGES = {
    # tag: (some of its commonest words, the words that negate, those that only may)
    "en": ("the and to of is in a with for",
           r"not|no|never|nothing|none|nobody|neither|nor|nowhere|cannot|\w*n't|'t|&apos;t", "without"),
    "fr": ("le la les et est des une dans pour", r"pas|jamais|rien|aucune?|ni", "ne|n'|n&apos;|non|sans|nulle?"),
    "de": ("der die und das ist den mit ein zu",
           r"nicht|nichts|kein(e[mnrs]?)?|nie|niemals|niemand|weder", "nein|ohne"),
    "es": ("el la los que y en del por las", r"no|nunca|nada|nadie|ni|jamás|tampoco|ning[uú]n[oa]?", "sin"),
    "it": ("il di che è per la del un non", r"non|niente|nulla|nessun[oa]?|né", "no|mai|senza"),
    "pt": ("o que e do da em não os um", r"não|nunca|nada|ninguém|nem|nenhuma?|jamais", "sem"),
    "nl": ("het een van en is dat op te niet", r"niet|niets|geen|nooit|niemand|noch", "nee|zonder"),
    "sv": ("och att är som för på inte det av", r"inte|ej|ingen|inget|inga|aldrig|ingenting", "nej|utan"),
    "da": ("og at er til af på ikke det med", r"ikke|ingen|intet|aldrig|ingenting", "nej|uden"),
    "no": ("og å er til av på ikke det som", r"ikke|ingen|intet|aldri|ingenting", "nei|uten"),
    "fi": ("ja on ei että oli hän se mutta kun", r"ei|eivät|en|et|emme|ette|älä|älkää|eikä", "ilman"),
    "pl": ("w się nie na z że do jest i", r"nie|nigdy|nic|nikt|ani|żad(en|n\w+)", "bez|brak"),
    "cs": ("se na je že v pro není byl jsem", r"ne|není|nejsou|nelze|nikdy|nic|nikdo|žádn\w+", "bez|ani"),
    "hu": ("az és hogy nem egy is meg van a", r"nem|ne|sem|soha|semmi|senki|nincs|nincsenek", "nélkül"),
    "ro": ("în și şi cu nu pe este să din", r"nu|nimic|nimeni|niciodată|nici|niciun|nicio", "fără"),
    "id": ("yang dan di itu dengan untuk tidak dari ini", r"tidak|tak|bukan|jangan|janganlah|belum", "tanpa"),
    "vi": ("của và là có không các được trong một", r"không|chưa|chẳng|đừng", "chớ"),
    "ru": ("и в не на что с он это для", r"не|нет|ни|никогда|ничего|никто|нельзя", "без"),
    "uk": ("і в не на що з він до у", r"не|ні|немає|нема|ніколи|нічого|ніхто", "без|ані"),
    "el": ("και το να του η της την με για", r"δεν|δε|μη|μην|όχι|ούτε|κανένας?|καμία|τίποτα", "χωρίς"),
    "ar": ("في من على أن إلى التي عن لا ما", r"[وف]?(لا|لم|لن|ليس|ليست)", "ما|غير|دون|بدون|عدم"),
    "hi": ("के है में की और से को का नहीं", r"नहीं|न|मत", "बिना|ना"),
    "zh": ("的 了 是 在 和 我 有 他 不", r"不|没|沒|没有|沒有|不是|不能|不会|不會|不要|无法|無法", "未|无|無|非|别|別"),
}  # fmt: skip


@dataclass(frozen=True)
class Seeds:
    """What is known beforehand of a language. Of most, that is nothing."""

    negates: re.Pattern[str] = re.compile("(?!)")
    may_negate: re.Pattern[str] = re.compile("(?!)")
    numbers: dict[str, int] = field(default_factory=dict)  # the value of each word for a number


def _number_words(tag: str) -> dict[str, int]:
    """Unicode's locale data spells numbers out. A number of several words is known by the one that is new."""
    engine = RbnfEngine.for_language(tag)
    ones = {word for text in engine.format_number(1).text_by_ruleset.values() for word in text.split()}
    values: dict[str, int] = {}
    for number in _SPELLED_NUMBERS:
        for text in engine.format_number(number).text_by_ruleset.values():
            words = [word for word in text.replace("\u00ad", "").split() if word not in ones]
            if len(words) == 1:
                values.setdefault(words[0], number)
    return values


@cache
def _seeds_of(tag: str) -> Seeds:
    _, negates, may_negate = _LANGUAGES[tag]
    return Seeds(re.compile(negates), re.compile(may_negate), _number_words(tag))


def seeds_for(commonest_first: Sequence[str]) -> Seeds:
    """Returns the seeds of the language whose commonest words these are, in lower case."""
    commonest = set(
        [word for word in commonest_first[: 2 * _WORDS_TO_TELL_BY] if word[:1].isalpha()][:_WORDS_TO_TELL_BY]
    )
    signs = {tag: len(commonest.intersection(words.split())) for tag, (words, _, _) in _LANGUAGES.items()}
    tag = max(signs, key=signs.__getitem__)
    return _seeds_of(tag) if signs[tag] > _FEWEST_SIGNS else Seeds()
