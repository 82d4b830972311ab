"""Running every check on a corpus, and weighing what they find.

Each problem has a doubt. A pair's doubt is the cube root of the sum of their cubes, with only the worst problem of each
kind on each side, so that a list of names does not outweigh a wrong sentence. From 1 up a pair is most likely wrong.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from ftfy import fix_encoding
from ftfy.badness import is_bad
from torch import Tensor

from torch_smt.checks import measures
from torch_smt.checks.anchors import Anchors, sound_alike
from torch_smt.checks.evidence import Side, folded, mask_of
from torch_smt.checks.linking import LinkedPairs
from torch_smt.checks.negation import Negation
from torch_smt.checks.problems import SRC, TGT, PairChecks, Problem
from torch_smt.runtime.progress import progress
from torch_smt.tensors.ragged import steps_of
from torch_smt.text.pipeline.syntax import Syntax
from torch_smt.text.vocabulary import sample_lines

FEWEST_PAIRS_TO_LEARN_FROM = 200
FEWEST_TOKENS_JUDGED = 4
"""A pair with fewer on a side is never doubted for its links, which say too little about it,"""
_TOKENS_OF_A_SENTENCE = 12
"""unless its other side has this many."""

_DOUBTS = {"syntax": 0.8, "number": 0.7, "negation": 0.45, "term": 0.3, "encoding": 2.0}
_CHANGED_NUMBER = 0.82
"""For each of a number that is lost and one that is added. Together they pass the bar."""
_LEAST_OF_A_NAME = 0.25
_MOST_OF_A_NAME = 0.75
_CHANGED_NAME = 0.74
"""For each of a name that is lost and one that is added. Good translations do that too, so they stay under the bar."""
_NUMBER_IN_WORDS = 0.7
"""How much such a number weighs beside a name."""
_SURPRISING = 3.0
"""In nats: a name is this seldom on one side alone."""
_LEAST_LISTED = 0.5
"""A measure's doubt below this is no problem worth a sentence."""
_LEAST_OF_A_LANGUAGE = 0.75
_COPIED_WORDS_OF_A_STRETCH = 8
_TOKENS_PER_STEP = 2**18
_LINES_FOR_SYNTAX = 10_000


class Finding(NamedTuple):
    problem: Problem
    doubt: float


@dataclass
class Findings:
    """What the checks have found, by pair."""

    by_pair: dict[int, list[Finding]] = field(default_factory=lambda: defaultdict(list))

    def add(self, row: int, problem: Problem, doubt: float) -> None:
        self.by_pair[row].append(Finding(problem, doubt))

    def worst_first(self, row: int) -> list[Finding]:
        return sorted(self.by_pair.get(row, ()), key=lambda finding: -finding.doubt)

    def doubt(self, row: int) -> float:
        worst = {(problem.kind, problem.side): doubt for problem, doubt in reversed(self.worst_first(row))}
        return sum(doubt**3 for doubt in worst.values()) ** (1 / 3)


def _rows_from(doubts: Tensor) -> Iterator[tuple[int, float]]:
    rows = (doubts >= _LEAST_LISTED).nonzero()[:, 0]
    return zip(rows.tolist(), doubts[rows].tolist())


def _whole(kind: str, side: str, line: str, message: str) -> Problem:
    return Problem(kind, side, 0, len(line), message)


def _add_stretches(
    findings: Findings, pairs: LinkedPairs, side: str, runs: measures.Stretches, kind: str, message: str
) -> None:
    lines = pairs.corpus.src if side == SRC else pairs.corpus.tgt
    tokenizer = pairs.tokenizers[side == TGT]
    for row, doubt in _rows_from(runs.doubts):
        spans = tokenizer.spans(lines[row])
        start, _ = spans[int(runs.first[row])]
        _, end = spans[int(runs.last[row])]
        findings.add(row, Problem(kind, side, start, end, message.format(lines[row][start:end])), doubt)


def _check_encoding(findings: Findings, pairs: LinkedPairs) -> None:
    for side, lines in ((SRC, pairs.corpus.src), (TGT, pairs.corpus.tgt)):
        for row, line in enumerate(lines):
            if not line.isascii() and is_bad(line) and fix_encoding(line) != line:
                message = f'The {side} was read in a wrong encoding, and should be "{fix_encoding(line)}".'
                findings.add(row, _whole("encoding", side, line, message), _DOUBTS["encoding"])


def _check_languages(findings: Findings, pairs: LinkedPairs, has_enough: bool) -> None:
    src = pairs.evidence.src
    tgt = pairs.evidence.tgt
    src_is_copied = measures.is_copied(src, tgt)
    tgt_is_copied = measures.is_copied(tgt, src)
    copies = measures.longest_copies(tgt, tgt_is_copied)
    # A quotation may rightly stay as it is, so a stretch alone does not pass the bar unless it is most of the line.
    doubts = (copies.doubts / _COPIED_WORDS_OF_A_STRETCH).clamp(max=0.9)
    is_most = measures.is_mostly_copied(tgt, tgt_is_copied)
    doubts = torch.where(is_most & (doubts >= _LEAST_LISTED), 2.0, doubts)
    _add_stretches(findings, pairs, TGT, copies._replace(doubts=doubts), "untranslated", '"{}" is not translated.')

    swapped = torch.minimum(
        measures.other_sides_language(src, tgt, src_is_copied), measures.other_sides_language(tgt, src, tgt_is_copied)
    )
    for row, doubt in _rows_from(swapped):
        findings.add(row, _whole("language", TGT, pairs.corpus.tgt[row], "The two sides are swapped."), 2 * doubt)
    if not has_enough:
        return
    sides = (SRC, src, src_is_copied, pairs.corpus.src), (TGT, tgt, tgt_is_copied, pairs.corpus.tgt)
    for name, side, is_copied, lines in sides:
        for row, doubt in _rows_from(measures.third_language(side, is_copied) * (swapped < _LEAST_LISTED)):
            if doubt >= _LEAST_OF_A_LANGUAGE:
                findings.add(
                    row, _whole("language", name, lines[row], f"The {name} seems to be in another language."), doubt
                )


def _check_links(findings: Findings, pairs: LinkedPairs) -> None:
    evidence = pairs.evidence
    src_lack = measures.lack_of_links(evidence.src, evidence.src_tokens, pairs.probabilities)
    tgt_lack = measures.lack_of_links(evidence.tgt, evidence.tgt_tokens, pairs.probabilities)
    lengths = torch.stack([evidence.src.text.lengths, evidence.tgt.text.lengths])
    is_judged = (lengths.amin(0) >= FEWEST_TOKENS_JUDGED) | (lengths.amax(0) >= _TOKENS_OF_A_SENTENCE)

    mismatch = measures.mismatch(evidence, src_lack, tgt_lack) * is_judged * (pairs.scores < 0)
    for row, doubt in _rows_from(mismatch):
        message = "The two sides have little in common: the translation may belong to another line."
        findings.add(row, _whole("mismatch", TGT, pairs.corpus.tgt[row], message), doubt)

    left_out, added = measures.coverage(evidence, src_lack, tgt_lack)
    is_judged &= mismatch < 1
    left_out = left_out._replace(doubts=left_out.doubts * is_judged)
    added = added._replace(doubts=added.doubts * is_judged)
    _add_stretches(findings, pairs, SRC, left_out, "coverage", 'Nothing seems to translate "{}".')
    _add_stretches(findings, pairs, TGT, added, "coverage", 'Nothing in the src seems to say "{}".')


def _check_terms(findings: Findings, pairs: LinkedPairs, anchors: Anchors) -> None:
    src = pairs.evidence.src
    tokens, usual_words = measures.unsteady_terms(pairs.evidence)
    rows = src.pair_of_token[tokens]
    places = tokens - src.text.offsets[rows]
    for row, place, word, (own, other) in zip(rows.tolist(), places.tolist(), usual_words.tolist(), pairs.tokens(rows)):
        usual = pairs.evidence.tgt.words[word]
        has_a_form = usual in other.line.lower() or any(sound_alike(usual, form) for form in other.forms)
        if not has_a_form and folded(own.forms[place]) not in anchors.src:
            message = '"{}" is nearly always "' + usual.replace("{", "{{").replace("}", "}}") + '", but not here.'
            findings.add(row, own.problem("term", SRC, place, message), _DOUBTS["term"])


def _may_fail(side: Side, checked_words: set[str]) -> Tensor:
    """Returns [pairs] whether each has more than plain words and stops. Only those need the checks of single pairs."""
    is_plain = mask_of((word.isalpha() or word in ".,;") and word not in checked_words for word in side.words)
    return side.pairs_with(~is_plain)


def _doubt_of_an_anchor(uses: int, times_alone_elsewhere: int) -> float:
    surprise = math.log((uses + 1) / (times_alone_elsewhere + 0.2))
    return _LEAST_OF_A_NAME + (_MOST_OF_A_NAME - _LEAST_OF_A_NAME) * min(1, max(0, surprise) / _SURPRISING)


def _check_each_pair(findings: Findings, pairs: LinkedPairs, checks: PairChecks) -> None:
    evidence = pairs.evidence
    may_fail = _may_fail(evidence.src, {*checks.anchors.src, *checks.negation.src})
    may_fail |= _may_fail(evidence.tgt, {*checks.anchors.tgt, *checks.negation.tgt})
    rows = may_fail.nonzero()[:, 0]
    found: list[tuple[int, Problem, str]] = []
    for step in progress(steps_of(evidence.src.text.lengths[rows] + 1, _TOKENS_PER_STEP), "checking"):
        for row, (src, tgt) in zip(rows[step].tolist(), pairs.tokens(rows[step])):
            for problem in checks.problems(src, tgt):
                line = src.line if problem.side == SRC else tgt.line
                found.append((row, problem, folded(line[problem.start : problem.end])))

    # A word that translators often add or leave out, such as a name for a pronoun, is little cause for doubt.
    times_alone = Counter((problem.side, word) for _, problem, word in found)
    uses = {SRC: dict(zip(evidence.src.words, evidence.src.counts.tolist()))}
    uses[TGT] = dict(zip(evidence.tgt.words, evidence.tgt.counts.tolist()))
    sides_with_digits = {
        (row, problem.side) for row, problem, word in found if problem.kind == "number" and word[:1].isdigit()
    }
    sides_with_names = {(row, problem.side) for row, problem, _ in found if problem.kind == "name"}
    for row, problem, word in found:
        both_sides = {(row, SRC), (row, TGT)}
        if problem.kind == "name" or (problem.kind == "number" and not word[:1].isdigit()):
            doubt = _doubt_of_an_anchor(uses[problem.side].get(word, 1), times_alone[problem.side, word] - 1)
            if problem.kind == "number":
                doubt *= _NUMBER_IN_WORDS
            elif both_sides <= sides_with_names:
                doubt = min(_CHANGED_NAME, 2 * doubt)
        elif problem.kind == "number" and both_sides <= sides_with_digits:
            doubt = _CHANGED_NUMBER
        else:
            doubt = _DOUBTS[problem.kind]
        findings.add(row, problem, doubt)


def _learned_checks(pairs: LinkedPairs, known: PairChecks | None, has_enough: bool) -> PairChecks:
    anchors = Anchors.learn(pairs.evidence, trusts_single_links=False) if has_enough else Anchors()
    negation = Negation.learn(pairs.evidence) if has_enough else Negation()
    if known is not None and (known.anchors.src or known.negation):
        return PairChecks(
            known.anchors.plus(anchors), known.negation.plus(negation), known.src_syntax, known.tgt_syntax
        )
    src = sample_lines(pairs.corpus.src, _LINES_FOR_SYNTAX)
    tgt = sample_lines(pairs.corpus.tgt, _LINES_FOR_SYNTAX)
    return PairChecks(anchors, negation, Syntax.learn(src, tgt), Syntax.learn(tgt, src))


def examine(pairs: LinkedPairs, known: PairChecks | None = None) -> Findings:
    """Returns the problems of all pairs. `known` is what a trained system has learned of the two languages."""
    findings = Findings()
    has_enough = len(pairs.corpus) >= FEWEST_PAIRS_TO_LEARN_FROM
    checks = _learned_checks(pairs, known, has_enough)
    _check_encoding(findings, pairs)
    _check_languages(findings, pairs, has_enough)
    _check_each_pair(findings, pairs, checks)
    if has_enough or pairs.has_prior_knowledge:
        _check_links(findings, pairs)
    if has_enough:
        _check_terms(findings, pairs, checks.anchors)
    return findings
