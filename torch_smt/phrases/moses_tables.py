"""Moses's phrase table and its msd-bidirectional-fe reordering table: `src ||| tgt ||| probabilities ||| links`."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import IO

import numpy as np
import torch
from torch import Tensor

from torch_smt.phrases.table import (
    MAX_PHRASE_LENGTH,
    MOSES_SCORES,
    PhraseTable,
    best_entries,
    group_entries,
    phrase_keys,
)
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath, write_lines
from torch_smt.runtime.progress import log
from torch_smt.tensors.groups import hash_columns
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.escapes import unescape
from torch_smt.text.lines import read_line_blocks
from torch_smt.text.vocabulary import RESERVED, IndexedText, Vocabulary

_TRANSLATIONS_KEPT = 200
_ENTRIES_PER_STEP = 50_000
_LEAST_LOG = -100.0  # Moses's floor
_LINK = re.compile(r"(\d{1,3})-(\d{1,3})")


def _phrase_lines(
    table: PhraseTable, spellings: tuple[list[str], list[str]], logs: Tensor, links: bool
) -> Iterator[str]:
    phrases = torch.repeat_interleave(table.first_entries.diff())
    places = [[i for i in range(8) if bits >> i & 1] for bits in range(256)]
    for entries in torch.arange(len(phrases), device=phrases.device).split(_ENTRIES_PER_STEP):
        sides = (
            table.src.select(phrases[entries]),
            table.tgt.select(entries),
            table.tgt.with_values(table.links).select(entries),
        )
        for src, tgt, bits, values in zip(*(side.tolist() for side in sides), logs[entries].double().exp().tolist()):
            if not tgt:  # Moses has no empty translations
                continue
            fields = [" ".join([words[n] for n in side]) for words, side in zip(spellings, (src, tgt))]
            fields.append(" ".join([f"{value:.6g}" for value in values]))
            if links:
                fields.append(" ".join([f"{i}-{j}" for j, word in enumerate(bits) for i in places[word]]))
            yield " ||| ".join(fields)


def write_phrase_table(stream: IO[bytes], table: PhraseTable, spellings: tuple[list[str], list[str]]) -> None:
    write_lines(stream, _phrase_lines(table, spellings, table.scores[:, :MOSES_SCORES], links=True))


def write_reordering_table(stream: IO[bytes], table: PhraseTable, spellings: tuple[list[str], list[str]]) -> None:
    write_lines(stream, _phrase_lines(table, spellings, table.reordering, links=False))


@dataclass
class _Rows:
    src: list[str] = field(default_factory=list)
    tgt: list[str] = field(default_factory=list)
    links: "array[int]" = field(default_factory=lambda: array("B"))
    values: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, line: str, width: int) -> bool:
        """Adds the entry of a line with `width` probabilities. Returns False, and adds nothing, if it is too long."""
        fields = [part.strip(" \t") for part in line.split("|||")]
        if len(fields) < 3 or not (fields[0] and fields[1]):
            raise ValueError("expected src ||| tgt ||| probabilities")
        if fields[0].endswith("[X]") and fields[1].endswith("]"):
            raise ValueError("this is a rule of a hierarchical or syntax model, which is not supported")
        values = [float(value) for value in fields[2].split()]
        if len(values) != width or not all(0 <= value < math.inf for value in values):
            raise ValueError(f"expected {width} probabilities")
        src_length, tgt_length = (len(re.findall("[^ \t]+", side)) for side in fields[:2])
        if src_length > MAX_PHRASE_LENGTH or tgt_length > 100:
            return False
        bits = [0] * tgt_length
        links = fields[3] if len(fields) > 3 else ""
        for i, j in _LINK.findall(links):
            if int(i) >= src_length or int(j) >= tgt_length:
                raise ValueError(f"the link {i}-{j} is outside the phrases")
            bits[int(j)] |= 1 << int(i)
        self.src.append(fields[0])
        self.tgt.append(fields[1])
        self.links.extend(bits)
        self.values.extend(values)
        return True


def _read(path: FilePath, width: int, words: list[Vocabulary]) -> tuple[Ragged, Ragged, Tensor, Tensor]:
    """Returns the src phrases, tgt phrases, link bits and logs. Grows the vocabularies in `words`."""
    rows = _Rows()
    skipped = 0
    for number, line in enumerate(chain.from_iterable(read_line_blocks(path)), 1):
        try:
            if line.strip() and not rows.add(line, width):
                skipped += 1
        except ValueError as error:
            raise SmtError(f"{path}, line {number}: {error}") from None
    require(bool(rows.src), f"{path}: the table has no entry")
    if skipped:
        log.warning(f"{path}: left out {skipped:,} entries with over {MAX_PHRASE_LENGTH} src words or 100 tgt words")
    phrases = []
    for side, lines in enumerate((rows.src, rows.tgt)):
        text = IndexedText.of(lines)
        text = IndexedText([unescape(word) for word in text.words], text.lines)
        words[side] = words[side].grown(text)
        phrases.append(words[side].encode(text))
    logs = torch.from_numpy(np.asarray(rows.values)).view(-1, width).log().clamp(min=_LEAST_LOG).half()
    return phrases[0], phrases[1], torch.from_numpy(np.asarray(rows.links)), logs


def read_tables(phrase_path: FilePath, reordering_path: FilePath | None, tgt_words: Vocabulary) -> PhraseTable:
    """The table's tgt vocabulary is `tgt_words`, grown by its own."""
    words = [Vocabulary(), Vocabulary(tgt_words.words[RESERVED:])]
    src, tgt, links, scores = _read(phrase_path, MOSES_SCORES, words)
    src_keys = phrase_keys(src)
    kept = best_entries(src_keys, scores.float(), _TRANSLATIONS_KEPT)
    reordering = scores[kept, :0]
    if reordering_path:
        other_src, other_tgt, _, logs = _read(reordering_path, 6, list(words))
        pairs, order = hash_columns(phrase_keys(other_src), phrase_keys(other_tgt)).sort()
        entries = find_sorted(pairs, hash_columns(src_keys, phrase_keys(tgt))[kept])
        reordering = logs[order[entries]] * (entries >= 0)[:, None]
    keys, first_entries = group_entries(src_keys[kept])
    columns = src.select(kept[first_entries[:-1]]), tgt.select(kept), tgt.with_values(links).select(kept).values
    return PhraseTable(keys, first_entries, *columns, scores[kept], reordering, words[0], words[1])
