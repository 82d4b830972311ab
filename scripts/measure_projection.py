"""How often a projected span is exactly right. With --fit, the span rule's weights are first fitted to the dev sets."""

import argparse
import random
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from statistics import mean

import torch

import torch_smt as smt
from torch_smt.align.annotations import projections
from torch_smt.align.span_evidence import SpanEvidence
from torch_smt.align.span_rule import WEIGHTS, Candidates, SpanFinder
from torch_smt.formats.annotations import Annotated, GivenSentence

Span = tuple[int, int]
LABELS = [line for line in smt.read_lines(Path(__file__).with_name("projection_names.txt")) if line[0] != "#"]
CHINESE_OF = dict(line.split("\t") for line in LABELS if "\t" in line)
NAME_WORDS = {word for line in LABELS if "\t" not in line for word in line.split()}
XLWA = ("es", "hu", "it", "ru")
PHRASES_PER_PAIR = 4
FUNCTION_WORDS = 40


@dataclass
class Case:
    pair: int
    span: Span
    right: list[Span | None]  # any of these; None is no translation
    is_dev: bool


@dataclass
class Task:
    name: str
    alignments: list[smt.Alignment]
    cases: list[Case]

    def src_text(self, case: Case) -> str:
        return self.alignments[case.pair].src[slice(*case.span)]


def characters(words: list[str], space: str, first: int, stop: int) -> Span:
    starts = [0, *accumulate(len(word) + len(space) for word in words)]
    return starts[first], starts[stop] - len(space)


def runs_of(marks: list[bool]) -> Iterator[Span]:
    for is_marked, run in groupby(range(len(marks)), marks.__getitem__):
        places = list(run)
        if is_marked:
            yield places[0], places[-1] + 1


def listed_names(words: list[str]) -> Iterator[Span]:
    return runs_of([word in NAME_WORDS for word in words])


def capitalized_names(words: list[str]) -> Iterator[Span]:
    return (run for run in runs_of([word[0].isupper() for word in words]) if run != (0, 1))


def random_phrases(words: list[str]) -> Iterator[Span]:
    """Yields a few runs of one to six words that do not overlap."""
    rng = random.Random(" ".join(words))
    edges = [0]
    while edges[-1] < len(words):
        edges.append(min(len(words), edges[-1] + rng.choice([1, 1, 2, 3, 4, 6])))
    runs = [run for run in pairwise(edges) if words[run[0]].isalnum() and words[run[1] - 1].isalnum()]
    return iter(sorted(rng.sample(runs, min(PHRASES_PER_PAIR, len(runs)))))


def gold_tasks(
    data: Path, name: str, language: str, space: str, names: Callable[..., Iterator[Span]]
) -> Iterator[Task]:
    """Yields the tasks of a set with gold links. A span counts if no word of its translation is linked outside it."""
    corpus = smt.read_bitext(data / "cased.txt.gz")
    dev = smt.read_links(data / "dev.gold", base=0).sure
    gold = dev + smt.read_links(data / "test.gold", base=0).sure
    if language == "zh":
        corpus = corpus.swapped()
        gold = [{(j, i) for i, j in links} for links in gold]
    english = [line.split() for line in corpus.src]
    other = [line.split() for line in corpus.tgt]
    counts = Counter(word.lower() for words in other for word in words)
    function_words = {word for word, _ in counts.most_common(FUNCTION_WORDS) if len(word) <= 5 and language != "zh"}
    pairs = [(" ".join(src), space.join(tgt)) for src, tgt in zip(english, other)]
    alignments = list(smt.Aligner(raw=not space, device="cpu").train(pairs))

    for kind, choose in {"names": names, "phrases": random_phrases}.items():
        cases = []
        for pair, links in enumerate(gold):
            for first, stop in choose(english[pair]):
                span = characters(english[pair], " ", first, stop)
                linked = [j for i, j in links if first <= i < stop]
                if not linked:
                    cases.append(Case(pair, span, [None], pair < len(dev)))
                elif all(first <= i < stop for i, j in links if min(linked) <= j <= max(linked)):
                    start = min(linked)
                    # XL-WA links an article or a preposition to the name after it, but it is no part of the name.
                    while kind == "names" and start < max(linked) and other[pair][start].lower() in function_words:
                        start += 1
                    right = characters(other[pair], space, start, max(linked) + 1)
                    cases.append(Case(pair, span, [right], pair < len(dev)))
        yield Task(f"{name}, {kind}", alignments, cases)
        if kind == "names" and not space:
            back = [Case(case.pair, case.right[0], [case.span], case.is_dev) for case in cases if case.right[0]]
            yield Task(f"{name}, names into English", [pair.swapped() for pair in alignments], back)


def novels_task(data: Path) -> Task:
    """The names in the MAC novels. One counts where its Chinese is in the bead. The even chapters are dev."""
    pairs = []
    cases = []
    any_name = re.compile(rf"\b(?:{'|'.join(sorted(CHINESE_OF, key=len, reverse=True))})\b")
    for chapter in range(6):
        chinese = smt.read_lines(data / f"dev{chapter}.zh")
        english = smt.read_lines(data / f"dev{chapter}.en")
        for chinese_lines, english_lines in smt.read_beads(data / f"dev{chapter}.gold"):
            src = " ".join(english[line] for line in english_lines)
            tgt = "".join(chinese[line] for line in chinese_lines)
            for name in any_name.finditer(src):
                right = [match.span() for match in re.finditer(CHINESE_OF[name[0]], tgt)]
                if len(right) >= src.count(name[0]):
                    cases.append(Case(len(pairs), name.span(), right, chapter % 2 == 0))
            pairs.append((src, tgt))
    return Task("MAC novels, names", list(smt.Aligner(raw=True, device="cpu").train(pairs)), cases)


def terms_task(data: Path, language: str) -> Task:
    """Terms in raw software messages, where the tgt has the translators' word. An eighth of ja is dev."""
    corpus = smt.read_bitext(data / "corpus.en.gz", data / f"corpus.{language}.gz")
    renderings = dict(line.split("\t")[:2] for line in smt.read_lines(data / "gold.tsv"))
    any_term = re.compile(rf"\b(?:{'|'.join(map(re.escape, sorted(renderings, key=len, reverse=True)))})\b")
    edge = "" if language == "ja" else r"\b"
    cases = []
    for pair, (src, tgt) in enumerate(corpus):
        for term in any_term.finditer(src):
            right = [match.span() for match in re.finditer(f"(?i){edge}{re.escape(renderings[term[0]])}{edge}", tgt)]
            if len(right) >= src.count(term[0]):
                cases.append(Case(pair, term.span(), right, is_dev=language == "ja" and pair % 8 == 0))
    return Task(f"{language}, terms", list(smt.Aligner(raw=True, device="cpu").train(corpus)), cases)


def all_tasks(data: Path) -> list[Task]:
    tasks = [novels_task(data / "sentences/mac")]
    tasks += gold_tasks(data / "align/tsinghua-zh", "zh without spaces", "zh", "", listed_names)
    tasks += gold_tasks(data / "align/tsinghua-zh", "zh in words", "zh", " ", listed_names)
    for language in XLWA:
        tasks += gold_tasks(data / f"align/xlwa-{language}", language, language, " ", capitalized_names)
    return tasks + [terms_task(data / "terms" / language, language) for language in ("ja", "de", "vi")]


def dev_examples(task: Task) -> Iterator[tuple[Candidates, list[bool]]]:
    """Yields each dev case's candidates and which are right, with the corpus's evidence and with the pair's alone."""
    annotated = [(task.alignments[case.pair].tgt, [task.src_text(case)]) for case in task.cases]
    of_corpus = SpanEvidence(task.alignments, annotated)
    for case in task.cases:
        if not case.is_dev:
            continue
        pair = task.alignments[case.pair]
        for evidence in (of_corpus, SpanEvidence([pair])):
            found = SpanFinder(pair, evidence).candidates(*case.span)
            are_right = [answer in case.right for answer in [*zip(found.starts.tolist(), found.ends.tolist()), None]]
            if any(are_right):
                yield found, are_right


def fitted(examples: list[tuple[Candidates, list[bool]]]) -> list[float]:
    """Returns the weights under which the right candidates are likeliest."""
    features = torch.cat([torch.from_numpy(found.features) for found, _ in examples])
    is_right = torch.cat([torch.tensor(are_right) for _, are_right in examples])
    example_of = torch.repeat_interleave(torch.tensor([len(are_right) for _, are_right in examples]))
    weights = torch.zeros(len(WEIGHTS), dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([weights], max_iter=150, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimizer.zero_grad()
        odds = (features @ weights).clamp(-200, 200).exp()
        zeros = odds.new_zeros(len(examples))
        right_share = zeros.index_add(0, example_of, odds * is_right) / zeros.index_add(0, example_of, odds)
        total = (0.1 * weights.square().sum() - right_share.log().sum()) / len(examples)
        total.backward()
        return total

    optimizer.step(loss)
    return [round(weight, 2) for weight in weights.tolist()]


def fit(tasks: list[Task]) -> None:
    """Sets the rule's weights, for this process."""
    examples = [example for task in tasks for example in dev_examples(task)]
    spaced = fitted([example for example in examples if not example[0].is_unspaced])
    unspaced = fitted([example for example in examples if example[0].is_unspaced])
    WEIGHTS.update(zip(list(WEIGHTS), zip(spaced, unspaced)))


def by_links_alone(pair: smt.Alignment, span: Span) -> Span | None:
    inside = [i for i, (start, end) in enumerate(pair.src_spans) if start < span[1] and end > span[0]]
    run = pair.project(inside[0], inside[-1] + 1)
    return (pair.tgt_spans[run[0]][0], pair.tgt_spans[run[1] - 1][1]) if run else None


def projected(task: Task) -> dict[tuple[int, Span], smt.ProjectedSpan]:
    """Returns what `smt.project` finds through the task's links, by pair and src span."""
    spans = [[] for _ in task.alignments]
    for case in task.cases:
        spans[case.pair].append((*case.span, "X"))
    sources = [Annotated.of(pair.src, own) for pair, own in zip(task.alignments, spans)]
    translations = [GivenSentence(pair.tgt) for pair in task.alignments]
    found = enumerate(projections(task.alignments, sources, translations))
    return {(pair, (span.src_start, span.src_end)): span for pair, projection in found for span in projection.spans}


def row(name: str, *cells: object) -> None:
    print(f"{name:<38}", *cells, sep="  ", flush=True)


def report(tasks: list[Task]) -> None:
    row("exactly right, % of test spans", "spans", "links alone", "project", "at a confidence of 0.8: kept", "right")
    judged = []  # (confidence, whether right)
    for task in tasks:
        found = projected(task)
        cases = [case for case in task.cases if not case.is_dev]
        by_links = mean(by_links_alone(task.alignments[case.pair], case.span) in case.right for case in cases)
        are_right = []
        sure = []
        for case in cases:
            span = found.get((case.pair, case.span))
            are_right.append(((span.start, span.end) if span else None) in case.right)
            if span:
                judged.append((span.confidence, are_right[-1]))
            if span and span.confidence >= 0.8:
                sure.append(are_right[-1])
        shares = by_links, mean(are_right), len(sure) / len(cases), mean(sure or [0])
        row(task.name, len(cases), *(f"{100 * share:.1f}" for share in shares))
    for low, high in pairwise([0, 0.4, 0.6, 0.8, 0.95, 1]):
        are_right = [is_right for confidence, is_right in judged if low < confidence <= high]
        row(f"confidence {low} to {high}", len(are_right), f"{100 * mean(are_right or [0]):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of all corpora")
    parser.add_argument("--fit", action="store_true", help="fit the weights, print them, and measure with them")
    args = parser.parse_args()
    smt.configure(quiet=True)
    measured = all_tasks(args.data)
    if args.fit:
        fit(measured)
        print(*(f'"{name}": {weights},' for name, weights in WEIGHTS.items()), sep="\n")
    report(measured)
