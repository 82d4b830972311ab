"""The links of one of `EM`'s models, as the `Alignment`s that the writers of links take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher

from torch_smt.align.alignments import Alignment
from torch_smt.align.corpus_links import NO_SCORE
from torch_smt.corpus.bitext import Bitext
from torch_smt.models.em import EM
from torch_smt.runtime.errors import require
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.tokenizer import Tokenizer

MOST_TOKENS = 500
"""On a side of a pair. The time to align it grows with the cube of its length."""


def _places_in(line: str, plain: str) -> Sequence[int]:
    """Returns where each character of `plain` stands in `line`, from which it came by losing its markup."""
    if plain == line:
        return range(len(line))
    places: list[int] = []
    for _, start, end, line_start, _ in SequenceMatcher(None, plain, line, autojunk=False).get_opcodes():
        places += range(line_start, line_start + end - start)
    return [min(place, len(line) - 1) for place in places]


def _token_spans(lines: Sequence[str], tokenizer: Tokenizer) -> Iterator[list[Span]]:
    """Yields the spans of each line's tokens, as the models know them."""
    if tokenizer.pretokenized:
        yield from map(tokenizer.spans, lines)
        return
    for line, parsed in zip(lines, tokenizer.parse(lines)):
        places = [*_places_in(line, parsed.plain.text), len(line)]
        spans = []
        for token in parsed.tokens:
            start = places[token.start]
            spans.append((start, places[token.end - 1] + 1 if token.end > token.start else start))
        yield spans


def model_alignments(em: EM, corpus: Bitext) -> list[Alignment]:
    """Returns each pair's best alignment. Its score is log P(src | tgt) for each src token."""
    src_spans = list(_token_spans(corpus.src, em.facts.src_tokenizer))
    tgt_spans = list(_token_spans(corpus.tgt, em.facts.tgt_tokenizer))
    for number, sides in enumerate(zip(src_spans, tgt_spans), 1):
        limit = f"a word model aligns at most {MOST_TOKENS} tokens a side; the default aligner takes any number"
        require(max(map(len, sides)) <= MOST_TOKENS, f"pair {number:,} is too long: {limit}")
    pairs = em.new_pairs(corpus, MOST_TOKENS)
    logs = pairs.log_likelihoods().tolist()
    scores = [NO_SCORE if math.isnan(log) else log / len(spans) for log, spans in zip(logs, src_spans)]
    columns = corpus.src, corpus.tgt, src_spans, tgt_spans, pairs.links(), pairs.link_probabilities(), scores
    return list(map(Alignment, *columns))


def link_lines(alignments: Iterable[Alignment], probabilities: bool, scores: bool) -> Iterator[str]:
    """Yields the lines that `formats.write_links` writes for an aligner."""
    for pair in alignments:
        links = [f"{i}-{j}" for i, j in pair.links]
        if probabilities:
            links = [f"{link}:{probability:.3f}" for link, probability in zip(links, pair.probabilities)]
        line = " ".join(links)
        yield f"{line} ||| {pair.score:.4f}" if scores else line
