"""Writing alignments and lexical tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import torch
from torch import Tensor

from torch_smt.align.alignments import Alignment, Alignments
from torch_smt.runtime.progress import log
from torch_smt.tensors.pieces import Pieces
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.cells import json_line
from torch_smt.text.escapes import escape

_NULL_WORD = re.compile(r"^N(?=ULL$)")
_A3_RESERVED = re.compile(r"^N(?=ULL$)|^\((?=\{$)|^\}(?=\)$)")
_LINES_PER_STEP = 2**16


def write_links(
    stream: IO[bytes], alignments: Alignments, probabilities: bool = False, scores: Tensor | None = None
) -> None:
    """`i-j`, or `i-j:probability`, with ` ||| score` after a line's links if `scores` are given."""
    links = alignments.corpus_links
    for shard, lines in enumerate(links.lines):
        _write_shard(
            stream, links.by_line(shard, alignments.kind), probabilities, None if scores is None else scores[lines]
        )


def _write_shard(stream: IO[bytes], shard: Sequence[Ragged], probabilities: bool, scores: Tensor | None) -> None:
    src, tgt, likelihoods = shard
    places = range(int(torch.maximum(src.values, tgt.values).max()) + 1 if len(src.values) else 0)
    for start in range(0, len(src), _LINES_PER_STEP):
        offsets = src.offsets[start : start + _LINES_PER_STEP + 1]
        links, count, pieces = slice(offsets[0], offsets[-1]), len(offsets) - 1, Pieces()
        opening, later = pieces.add([f"{n}-" for n in places]), pieces.add([f" {n}-" for n in places])
        columns = [src.values[links] + later, tgt.values[links] + pieces.add([str(n) for n in places])]
        columns[0][(offsets[:-1] - offsets[0])[offsets.diff() > 0]] += opening - later
        if probabilities:
            thousandths = (likelihoods.values[links] * 1000).round().long()
            columns.append(thousandths + pieces.add([f":{n / 1000:.3f}" for n in range(1001)]))
        if scores is None:
            endings = torch.full((count,), pieces.add(["\n"]))
        else:
            endings = torch.arange(count) + pieces.add([f" ||| {x:.4f}\n" for x in scores[start:][:count].tolist()])
        ends = (offsets[1:] - offsets[0]) * len(columns) + torch.arange(count)
        is_link = torch.ones(int(ends[-1]) + 1, dtype=torch.bool).index_fill_(0, ends, False)
        written = torch.empty_like(is_link, dtype=torch.long).index_copy_(0, ends, endings)
        stream.write(pieces.join(written.masked_scatter_(is_link, torch.stack(columns, 1))))


def offset_lines(alignments: Iterable[Alignment], probabilities: bool, scores: bool) -> Iterator[str]:
    """`start:end-start:end`, in characters of the two sentences."""
    for pair in alignments:
        links = [
            "{}:{}-{}:{}".format(*pair.src_spans[i], *pair.tgt_spans[j]) + f":{probability:.3f}" * probabilities
            for (i, j), probability in zip(pair.links, pair.probabilities)
        ]
        yield " ".join(links) + f" ||| {pair.score:.4f}" * scores


def json_lines(alignments: Iterable[Alignment]) -> Iterator[str]:
    for pair in alignments:
        rounded = {"probabilities": [round(value, 3) for value in pair.probabilities], "score": round(pair.score, 4)}
        yield json_line({**vars(pair), **rounded})


def a3_lines(alignments: Alignments) -> Iterator[str]:
    """GIZA++'s three lines a pair: a header, the tgt words, and each src word with its tgt places from 1."""
    probabilities = alignments.corpus_links.log_likelihoods[1].double().exp().tolist()
    for number, (pair, probability) in enumerate(zip(alignments, probabilities), 1):
        src, tgt = ([escape(word, _A3_RESERVED) for word in side] for side in (pair.src_tokens, pair.tgt_tokens))
        generated: list[list[int]] = [sorted(set(range(len(tgt))) - {j for _, j in pair.links}), *([] for _ in src)]
        for i, j in pair.links:
            generated[i + 1].append(j)
        score = probability if src and tgt else 0
        lengths = f"source length {len(src)} target length {len(tgt)}"
        yield f"# Sentence pair ({number}) {lengths} alignment score : {score:g}"
        yield "".join(f"{word} " for word in tgt)
        yield "".join(
            f"{word} ({{ {''.join(f'{j + 1} ' for j in js)}}}) " for word, js in zip(["NULL", *src], generated)
        )


def shortlist_lines(translations: Iterable[tuple[str, str, float]]) -> Iterator[str]:
    """Marian's `lex.s2t`: `tgt src P(tgt | src)`."""
    escaped = 0
    for src, tgt, probability in translations:
        words = escape(tgt, _NULL_WORD), escape(src, _NULL_WORD)
        escaped += words != (tgt, src)
        yield f"{words[0]} {words[1]} {probability:.7f}"
    if escaped:
        log.warning(r"words that a lexical table cannot hold are written with one character as \xHH: NULL is \x4eULL")
