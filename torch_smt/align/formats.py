"""Writing alignments and lexical tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import IO

import torch
from torch import Tensor

from torch_smt.align.alignments import Alignment, Alignments
from torch_smt.align.corpus_links import LineLinks
from torch_smt.align.lexicon import LexiconEntry
from torch_smt.formats.ids import ID_TITLE
from torch_smt.runtime.progress import log
from torch_smt.tensors.pieces import Pieces
from torch_smt.text.cells import csv_cell, json_line
from torch_smt.text.escapes import escape

_NULL_WORD = re.compile(r"^N(?=ULL$)")
_A3_RESERVED = re.compile(r"^N(?=ULL$)|^\((?=\{$)|^\}(?=\)$)")
_LINES_PER_STEP = 2**14
_SCORES = ("score", "forward_score", "reverse_score")


def _written_scores(scores: Iterable[float]) -> str:
    return " ||| " + " ".join(f"{score:.4f}" for score in scores)


def score_columns(alignments: Alignments, names: Sequence[str]) -> Tensor | None:
    """Returns [lines, names] those scores of each `Alignment`, or None if none is named."""
    if not names:
        return None
    links = alignments.corpus_links
    columns = dict(zip(_SCORES, (links.scores, *links.direction_scores.T)))
    return torch.stack([columns[name] for name in names], 1)


def write_links(
    stream: IO[bytes], alignments: Alignments, probabilities: bool = False, scores: Tensor | None = None
) -> None:
    """Writes `i-j`, or `i-j:probability`, with ` ||| ` and a line's scores after its links if they are given.

    `scores` is [lines], or [lines, columns] for several.
    """
    corpus_links = alignments.corpus_links
    for shard, lines in enumerate(corpus_links.lines):
        links = corpus_links.by_line(shard, alignments.kind)
        for start in range(0, lines.stop - lines.start, _LINES_PER_STEP):
            step = slice(start, start + _LINES_PER_STEP)
            step_links = LineLinks(*(column.run(step) for column in links))
            stream.write(_link_lines(step_links, probabilities, None if scores is None else scores[lines][step]))


def _link_lines(links: LineLinks, probabilities: bool, scores: Tensor | None) -> bytes:
    """Returns the text of some lines, joined in one step from numbered strings."""
    src, tgt = links.src_places, links.tgt_places
    lines = len(src)
    places = range(int(torch.maximum(src.values, tgt.values).max()) + 1 if len(src.values) else 0)
    strings = Pieces()

    # 1. Each link's strings [links, 2 or 3]. The first link of a line has no space before it.
    opens_line = torch.zeros(len(src.values), dtype=torch.bool).index_fill_(0, src.offsets[:-1][src.lengths > 0], True)
    opening_src = strings.add([f"{place}-" for place in places])
    later_src = strings.add([f" {place}-" for place in places])
    columns = [
        src.values + torch.where(opens_line, opening_src, later_src),
        tgt.values + strings.add([str(place) for place in places]),
    ]
    if probabilities:
        thousandths = (links.probabilities.values * 1000).round().long()
        columns.append(thousandths + strings.add([f":{number / 1000:.3f}" for number in range(1001)]))

    # 2. Each line's ending [lines].
    if scores is None:
        endings = torch.full((lines,), strings.add(["\n"]))
    else:
        rows = scores.reshape(lines, -1).tolist()
        endings = torch.arange(lines) + strings.add([f"{_written_scores(row)}\n" for row in rows])

    # 3. Put each ending after its line's links.
    ending_places = src.offsets[1:] * len(columns) + torch.arange(lines)
    is_of_link = torch.ones(int(ending_places[-1]) + 1, dtype=torch.bool).index_fill_(0, ending_places, False)
    written = torch.empty_like(is_of_link, dtype=torch.long).index_copy_(0, ending_places, endings)
    return strings.join(written.masked_scatter_(is_of_link, torch.stack(columns, 1)))


def offset_lines(alignments: Iterable[Alignment], probabilities: bool, scores: Sequence[str]) -> Iterator[str]:
    """Yields lines of `start:end-start:end`, in characters of the two sentences. `scores` names fields to add."""
    for pair in alignments:
        links = []
        for (i, j), probability in zip(pair.links, pair.probabilities):
            link = "{}:{}-{}:{}".format(*pair.src_spans[i], *pair.tgt_spans[j])
            links.append(f"{link}:{probability:.3f}" if probabilities else link)
        line = " ".join(links)
        yield line + _written_scores(getattr(pair, name) for name in scores) if scores else line


def json_lines(alignments: Iterable[Alignment], ids: Iterable[str] = ()) -> Iterator[str]:
    for pair, id in zip(alignments, chain(ids, repeat(""))):
        fields = {name: value for name, value in vars(pair).items() if value is not None}
        if id:
            fields[ID_TITLE] = id
        fields["probabilities"] = [round(value, 3) for value in pair.probabilities]
        fields |= {name: round(fields[name], 4) for name in _SCORES if name in fields}
        yield json_line(fields)


def _a3_word(word: str, tgt_places: Iterable[int]) -> str:
    listed = "".join(f"{place + 1} " for place in tgt_places)
    return f"{word} ({{ {listed}}}) "


def a3_lines(alignments: Alignments) -> Iterator[str]:
    """Yields GIZA++'s three lines a pair: a header, the tgt words, and each src word with its tgt places from 1."""
    probabilities = alignments.corpus_links.log_likelihoods[1].double().exp().tolist()
    for number, (pair, probability) in enumerate(zip(alignments, probabilities), 1):
        src = [escape(word, _A3_RESERVED) for word in pair.src_tokens]
        tgt = [escape(word, _A3_RESERVED) for word in pair.tgt_tokens]
        score = probability if src and tgt else 0
        lengths = f"source length {len(src)} target length {len(tgt)}"
        yield f"# Sentence pair ({number}) {lengths} alignment score : {score:g}"
        yield "".join(f"{word} " for word in tgt)

        places_by_word: list[list[int]] = [[] for _ in src]
        for i, j in pair.links:
            places_by_word[i].append(j)
        unlinked = sorted(set(range(len(tgt))) - {j for _, j in pair.links})
        yield _a3_word("NULL", unlinked) + "".join(map(_a3_word, src, places_by_word))


def word_pair_lines(entries: Iterable[LexiconEntry]) -> Iterator[str]:
    """Yields the lines of a CSV file, with the names of the entries' fields as its header."""
    yield ",".join(LexiconEntry._fields)
    for entry in entries:
        numbers = f"{entry.links:.3f},{entry.forward_probability:.7f},{entry.reverse_probability:.7f}"
        yield f"{csv_cell(entry.src)},{csv_cell(entry.tgt)},{numbers}"


def shortlist_lines(translations: Iterable[tuple[str, str, float]]) -> Iterator[str]:
    """Yields the lines of Marian's `lex.s2t`: `tgt src P(tgt | src)`."""
    has_escapes = False
    for src, tgt, probability in translations:
        words = f"{escape(tgt, _NULL_WORD)} {escape(src, _NULL_WORD)}"
        has_escapes |= words != f"{tgt} {src}"
        yield f"{words} {probability:.7f}"
    if has_escapes:
        log.warning(r"words that a lexical table cannot hold are written with one character as \xHH: NULL is \x4eULL")
