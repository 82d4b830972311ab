"""Cutting pairs of paragraphs, which are too long to train on, into pairs of sentences."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import regex

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.pair import Languages, Pair
from torch_smt.runtime.progress import log, silenced
from torch_smt.runtime.team import working_alone
from torch_smt.sentences.alignment import DocumentAlignment
from torch_smt.sentences.api import SentenceAligner
from torch_smt.text.sentence_splitting import split_sentences
from torch_smt.text.tokenizer import Tokenizer

_LEAST_PROBABILITY_OF_A_CUT = 0.5
_CLAUSE_END = regex.compile(r"(?<=[,;:\p{Sentence_Terminal}،؛])\s+|(?<=[，、；：。！？])(?=\p{L})")
_ROUGH_TOKEN = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}]{1,2}|\w+|[^\w\s]+")

Tokenizers = tuple[Tokenizer, Tokenizer]


class _Piece(NamedTuple):
    row: int  # of the pair that it is a part of
    src: str
    tgt: str


def _are_long(lines: Sequence[str], tokenizer: Tokenizer | None, limit: int) -> list[bool]:
    """Tells for each line whether it has more tokens than the limit. Without a tokeniser, words and marks count."""
    if tokenizer:
        return [len(line.split()) > limit for line in tokenizer.tokenize(lines)]
    return [len(line) > 2 * limit and len(_ROUGH_TOKEN.findall(line)) > limit for line in lines]


def _long_rows(src: Sequence[str], tgt: Sequence[str], tokenizers: Tokenizers | None, limit: int) -> list[int]:
    src_tokenizer, tgt_tokenizer = tokenizers or (None, None)
    sides = zip(_are_long(src, src_tokenizer, limit), _are_long(tgt, tgt_tokenizer, limit))
    return [row for row, are_long in enumerate(sides) if any(are_long) and src[row].strip() and tgt[row].strip()]


def _sentences(text: str, language: str | None) -> list[str]:
    return [sentence for sentence in split_sentences([text], language) if sentence]


def _clauses(text: str, _language: str | None) -> list[str]:
    return [clause for clause in _CLAUSE_END.split(text.strip()) if clause]


def _sure_cuts(document: DocumentAlignment) -> list[tuple[int, int]]:
    """Returns the (src, tgt) numbers of units before each likely end of a bead, with the document's own two ends."""
    cuts = {(0, 0), (len(document.src), len(document.tgt))}
    for bead in document.beads:
        if bead.src and bead.tgt and bead.probability >= _LEAST_PROBABILITY_OF_A_CUT:
            cuts.add((bead.src.start, bead.tgt.start))
            cuts.add((bead.src.stop, bead.tgt.stop))
    return sorted(cuts)


def _starts(text: str, units: Sequence[str]) -> list[int]:
    """Returns where each unit starts in the text, and then the text's length."""
    starts = []
    end = 0
    for unit in units:
        starts.append(max(end, text.find(unit, end)))
        end = starts[-1] + len(unit)
    return [*starts, len(text)]


def _cut(
    pieces: Sequence[_Piece], languages: Languages, split: Callable[[str, str | None], list[str]]
) -> Iterator[_Piece]:
    """Splits both sides into units, aligns those, and cuts where the aligner is sure. The rest stays together."""
    units = [(split(piece.src, languages[0]), split(piece.tgt, languages[1])) for piece in pieces]
    with silenced(), working_alone():
        documents = SentenceAligner.of().align(units, are_translations=True)
    for (row, src, tgt), document in zip(pieces, documents):
        src_starts = _starts(src, document.src)
        tgt_starts = _starts(tgt, document.tgt)
        for (src_first, tgt_first), (src_end, tgt_end) in pairwise(_sure_cuts(document)):
            src_part = src[src_starts[src_first] : src_starts[src_end]].strip()
            tgt_part = tgt[tgt_starts[tgt_first] : tgt_starts[tgt_end]].strip()
            if src_part and tgt_part:  # else it is a sentence that the other side lacks
                yield _Piece(row, src_part, tgt_part)


def _with_pieces(corpus: Bitext, pieces: Sequence[_Piece]) -> Iterator[Pair]:
    """A pair's longest piece takes its row, and the others come last, so that messages name the user's own lines."""
    by_row = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: -len(piece.src)):
        by_row[piece.row].append(piece)
    later = []
    for row, pair in enumerate(corpus.pairs()):
        if row not in by_row:
            yield pair
            continue
        longest, *others = [replace(pair, src=piece.src, tgt=piece.tgt, spellings=()) for piece in by_row[row]]
        yield longest
        later += others
    yield from later


def with_long_pairs_cut(corpus: Bitext, limit: int, tokenizers: Tokenizers | None = None) -> Bitext:
    """Cuts each pair that has more tokens on a side between its sentences, and what is still too long between clauses.

    Args:
        tokenizers: count the tokens. Until they have been learned, words and marks stand for tokens.
    """
    long_rows = partial(_long_rows, tokenizers=tokenizers, limit=limit)
    rows = long_rows(corpus.src, corpus.tgt)
    if not rows:
        return corpus
    pieces: list[_Piece] = []
    long = [_Piece(row, *corpus[row]) for row in rows]
    for split in (_sentences, _clauses):
        parts = list(_cut(long, corpus.languages, split)) if long else []
        still_long = set(long_rows([part.src for part in parts], [part.tgt for part in parts]))
        pieces += [part for place, part in enumerate(parts) if place not in still_long]
        long = [part for place, part in enumerate(parts) if place in still_long]
    pieces += long
    log.info(f"cut {len(rows):,} long pair(s) into {len(pieces):,}")
    return Bitext.of_pairs(_with_pieces(corpus, pieces), packed=True)
