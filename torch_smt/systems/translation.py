"""A translation as users see it."""

from collections import Counter
from dataclasses import dataclass, field

from torch_smt.checks.problems import Problem
from torch_smt.runtime.progress import log
from torch_smt.systems.confidence import Draft
from torch_smt.systems.memory import Match


@dataclass(frozen=True)
class Translation:
    """One entry of an n-best list.

    Attributes:
        text: the translation.
        score: the weighted sum of its features.
        features: their values, by name.
        links: (place in `src_tokens`, place in `tokens`).
        tokens: its tokens, as the system has them.
        src_tokens: those of the input.
        origins: for each token, where its src phrase starts.
        unknown: the places in `src_tokens` of the unknown words that were copied.
        is_exact_match: whether it is the approved translation of this src, or of each of its sentences. Approved
            wording that the search did not find too has no links, and the score and features of the search's best.
        confidence: from 0 to 1, an estimate of how close it is to a person's translation.
        problems: a `Problem` for each check that it fails, and for each word that was guessed at or left untranslated.
        match: the memory's nearest `Match` for the src, or None if it has none of 70% or more.
    """

    text: str
    score: float
    features: dict[str, tuple[float, ...]]
    links: list[tuple[int, int]]
    tokens: list[str]
    src_tokens: list[str]
    origins: list[int] = field(default_factory=list, compare=False, repr=False)
    unknown: list[int] = field(default_factory=list, compare=False, repr=False)
    is_exact_match: bool = field(default=False, compare=False)
    confidence: float = field(default=0.0, compare=False)
    problems: list[Problem] = field(default_factory=list, compare=False)
    match: Match | None = field(default=None, compare=False)

    @property
    def messages(self) -> tuple[str, ...]:
        """The sentences of its problems, each once."""
        return tuple(dict.fromkeys(problem.message for problem in self.problems))


def as_draft(translation: Translation) -> Draft:
    return Draft(
        characters=len(translation.text),
        src_tokens=len(translation.src_tokens),
        tgt_tokens=len(translation.tokens),
        unknown_words=len(translation.unknown),
        features=translation.features,
        problems=translation.problems,
    )


@dataclass
class Flags:
    """Counts the drafts that have problems, for one line at the end of a job."""

    drafts: int = 0
    by_kind: Counter[str] = field(default_factory=Counter)

    def count(self, translation: Translation) -> None:
        self.drafts += bool(translation.problems)
        self.by_kind.update({problem.kind for problem in translation.problems})

    def report(self) -> None:
        if self.drafts:
            kinds = ", ".join(f"{kind} in {count:,}" for kind, count in sorted(self.by_kind.items()))
            log.info(f"{self.drafts:,} draft(s) are flagged: {kinds}. A review lists their problems")
