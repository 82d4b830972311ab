"""A term base: one whole translation for each term, in its plainest form, with the surest terms first."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import regex
from rapidfuzz.distance import Prefix

from torch_smt.corpus.bitext import Bitext
from torch_smt.glossary.entries import Entry
from torch_smt.glossary.glossary import Glossary
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.runs import Run, Runs
from torch_smt.glossary.settings import GlossarySettings
from torch_smt.glossary.term_pairs import TermPair, term_pairs
from torch_smt.glossary.units import SMALL
from torch_smt.text.casing import has_case
from torch_smt.text.vocabulary import normalize
from torch_smt.text.words import UNSPACED

_FEWEST_CONFIRMED = 2
_LEAST_CONFIRMED_SHARE = 0.2
"""A translation that is confirmed in fewer of its places is mostly half of a compound there."""
_LEAST_WHOLENESS = -5.0
_LEAST_WHOLENESS_OF_A_SYLLABLE = -0.8
_LEAST_SURPRISE = 5.0
"""In nats, against the two phrases meeting by chance."""
_LEAST_SHARE_OF_A_GRAPHEME = 0.2
_ENDING_LETTERS = 3
_STEM_LETTERS = 3
_RARE_TGT_FORM = 0.05
"""A form with less than this share of a term's translations is not the one to cite."""
_STEADY_TGT_FORM = 0.75
"""A form with more than this share is called for by the src's own form, as a plural is, and stays."""
_RARE_SRC_FORM = 0.15
_HANDY_LENGTH = 60
"""Examples of about so many characters are preferred."""
_LATIN = regex.compile(r"\p{Latin}")

Words = tuple[str, ...]


class _Language:
    """What is known of one side's words, as lists."""

    def __init__(self, runs: Runs, lines: Sequence[str]) -> None:
        self._runs = runs
        self._lines = lines
        self.line_count = len(lines)
        self.is_function_word = runs.habits.is_function_word.tolist()
        self.freedom = runs.habits.freedom.tolist()
        self.openings = runs.habits.openings.tolist()
        self.are_syllables = runs.habits.are_syllables
        self.case = runs.habits.case.tolist()
        commonest = runs.word_counts.argsort(descending=True)[:50].tolist()
        letters = [word[0] for word in self.words(commonest) if word[:1].isalpha()]
        self.is_in_latin = 2 * sum(bool(_LATIN.match(letter)) for letter in letters) > len(letters)

    def words(self, ids: Sequence[int]) -> Words:
        return tuple(self._runs.text.vocabulary.words[word] for word in ids)

    def spelled(self, run: Run) -> str:
        return self._runs.spelled(normalize(self._lines[run.line]), run)


def _differ_only_in_ending(first: str, second: str) -> bool:
    shared = Prefix.similarity(first, second)
    # Three letters are enough for `day` and `days`, but not for `parc` and `paris`.
    shortest_stem = _STEM_LETTERS if shared == min(len(first), len(second)) else _STEM_LETTERS + 1
    return first == second or shared >= max(shortest_stem, len(first) - _ENDING_LETTERS, len(second) - _ENDING_LETTERS)


def _are_forms(first: Words, second: Words) -> bool:
    return len(first) == len(second) and all(map(_differ_only_in_ending, first, second))


def _stems(words: Words) -> Words:
    return tuple(word[:_STEM_LETTERS] for word in words)


@dataclass(frozen=True)
class _Term:
    cited: TermPair
    src: Words
    tgt: Words
    occurrences: int  # these four are of all its forms
    count: float
    confirmed: int
    lines: list[int]
    freedom: float  # of its last src word

    @property
    def probability(self) -> float:
        """One more occurrence is made up, with another translation, so that few sightings never give certainty."""
        return self.count / (self.occurrences + 1)

    @property
    def merit(self) -> float:
        return math.log1p(self.count) * self.probability * self.freedom

    def plus(self, form: "_Term") -> "_Term":
        return replace(
            self,
            occurrences=self.occurrences + form.occurrences,
            count=self.count + form.count,
            confirmed=self.confirmed + form.confirmed,
            lines=self.lines + form.lines,
        )


def _plainest(forms: Sequence[TermPair], tgt: _Language) -> TermPair:
    """Returns a word's shortest form. The words of a phrase agree, so there it is the form that opens most clauses."""
    total = sum(form.count for form in forms)
    if forms[0].count > _STEADY_TGT_FORM * total:
        return forms[0]
    least = _RARE_TGT_FORM * total

    def rank(form: TermPair) -> tuple[int, int, float]:
        letters = len(tgt.words(form.tgt.ids)[0]) if len(form.tgt.ids) == 1 else 0
        return letters, -tgt.openings[form.tgt.ids[0]], -form.count

    return min((form for form in forms if form.count >= least), key=rank, default=forms[0])


def _has_evidence(term: _Term, tgt: _Language) -> bool:
    """Whether a term, in all its forms, is seen often enough with its translation."""
    by_chance = term.occurrences * term.cited.tgt_count / tgt.line_count
    if term.confirmed < _FEWEST_CONFIRMED or len(set(term.lines)) < _FEWEST_CONFIRMED:
        return False
    if term.count * math.log(term.count / by_chance) < _LEAST_SURPRISE:
        return False
    is_one_grapheme = len(term.tgt) == 1 and UNSPACED.match(term.tgt[0])
    if is_one_grapheme and term.count < _LEAST_SHARE_OF_A_GRAPHEME * term.cited.tgt_count:
        return False
    is_one_letter = len("".join(term.src)) == 1 and not UNSPACED.match(term.src[0])
    return not is_one_letter


def _term(translations: Sequence[TermPair], src: _Language, tgt: _Language) -> _Term | None:
    """Returns a src phrase with its best translation, or None if that is not sure or not whole."""
    # 1. Group the translations that are forms of one.
    groups: dict[Words, list[TermPair]] = {}
    for pair in sorted(translations, key=lambda pair: (-pair.count, -pair.score)):
        words = tgt.words(pair.tgt.ids)
        commonest = next((other for other in groups if _are_forms(words, other)), words)
        groups.setdefault(commonest, []).append(pair)

    # 2. Take the group that is confirmed most often.
    forms = max(groups.values(), key=lambda forms: (sum(form.confirmed for form in forms), forms[0].score))
    cited = _plainest(forms, tgt)
    is_copy = src.words(cited.src.ids) == tgt.words(cited.tgt.ids)
    is_one_syllable = tgt.are_syllables and len(cited.tgt.ids) == 1 and not is_copy
    least_wholeness = _LEAST_WHOLENESS_OF_A_SYLLABLE if is_one_syllable else _LEAST_WHOLENESS
    if forms[0].wholeness < least_wholeness or all(tgt.is_function_word[word] for word in cited.tgt.ids):
        return None
    confirmed = sum(form.confirmed for form in forms)
    if confirmed < _LEAST_CONFIRMED_SHARE * sum(len(form.lines) for form in forms):
        return None
    return _Term(
        cited=cited,
        src=src.words(cited.src.ids),
        tgt=tgt.words(cited.tgt.ids),
        occurrences=cited.occurrences,
        count=sum(form.count for form in forms),
        confirmed=confirmed,
        lines=[line for form in forms for line in form.lines],
        freedom=src.freedom[cited.src.ids[-1]],
    )


def _folded(terms: Sequence[_Term]) -> list[_Term]:
    """Counts each inflected term with its shortest form.

    Like endings alone would join `port` and `portal`, so the translations must be alike too.
    """
    highest_counts: dict[Words, float] = defaultdict(float)
    for term in terms:
        highest_counts[_stems(term.src)] = max(highest_counts[_stems(term.src)], term.count)

    def rank(term: _Term) -> tuple[bool, int, float, Words]:
        is_rare = term.count < _RARE_SRC_FORM * highest_counts[_stems(term.src)]  # as `err` is beside `error`
        return is_rare, sum(map(len, term.src)), -term.count, term.src

    by_stems: dict[Words, list[_Term]] = defaultdict(list)
    for term in sorted(terms, key=rank):
        headwords = by_stems[_stems(term.src)]
        for place, headword in enumerate(headwords):
            if _are_forms(term.src, headword.src) and _are_forms(term.tgt, headword.tgt):
                headwords[place] = headword.plus(term)
                break
        else:
            headwords.append(term)
    return [term for headwords in by_stems.values() for term in headwords]


def _is_name(term: _Term, entry: Entry, src: _Language, tgt: _Language) -> bool:
    """Whether a term is copied, and is no ordinary word that both languages happen to spell alike."""
    if term.src != term.tgt:
        return False
    has_several_words = len(term.src) > 1 and not UNSPACED.match(entry.src)
    is_in_another_script = bool(_LATIN.search(entry.src)) != tgt.is_in_latin
    if has_several_words or is_in_another_script or any(map(str.isdigit, entry.src)):
        return True
    has_own_capital = any(src.case[word] > SMALL for word in term.cited.src.ids) or not entry.src[1:].islower()
    return has_own_capital and has_case(entry.src) and entry.tgt != entry.tgt.lower()


def _examples(term: _Term, lines: Bitext, limit: int) -> tuple[tuple[str, str], ...]:
    if not limit:
        return ()
    pairs = {normalize(src): normalize(tgt) for src, tgt in lines[sorted(set(term.lines))]}
    return tuple(sorted(pairs.items(), key=lambda pair: abs(math.log(len(pair[0]) / _HANDY_LENGTH)))[:limit])


def term_base(
    corpus: LinkedUnits,
    lines: Bitext,
    settings: GlossarySettings,
    headwords: Collection[str] | None = None,
    quoted: Bitext | None = None,
) -> Glossary:
    """Returns the terms of a corpus, with its names set apart.

    Args:
        lines: the text of `corpus`.
        headwords: list only these src phrases.
        quoted: the lines to take the examples from, if not `lines`.
    """
    src = _Language(corpus.src, lines.src)
    tgt = _Language(corpus.tgt, lines.tgt)
    terms = [term for translations in term_pairs(corpus) if (term := _term(translations, src, tgt))]
    if headwords is not None:
        wanted = {headword.lower() for headword in headwords}
        terms = [term for term in terms if src.spelled(term.cited.src).lower() in wanted]

    entries = []
    names = []
    for term in sorted(_folded(terms), key=lambda term: (-term.merit, term.src)):
        is_common = term.occurrences >= settings.min_occurrences and term.count >= settings.min_count
        if not is_common or term.probability < settings.min_probability or not _has_evidence(term, tgt):
            continue
        texts = src.spelled(term.cited.src), tgt.spelled(term.cited.tgt)
        examples = _examples(term, lines if quoted is None else quoted, settings.examples)
        entry = Entry(*texts, term.probability, float(round(term.count)), examples)
        if _is_name(term, entry, src, tgt):
            names.append(replace(entry, tgt=entry.src))
        else:
            entries.append(entry)
    return Glossary(entries, names)
