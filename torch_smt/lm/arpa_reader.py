"""Reading ARPA files, pruned ones included."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, chain
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_smt.lm.arpa_writer import MARKERS
from torch_smt.lm.ngrams import NEVER, NgramModel
from torch_smt.lm.settings import MAX_ORDER
from torch_smt.runtime.device import expect_work
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.text.escapes import unescape
from torch_smt.text.lines import read_line_blocks
from torch_smt.text.vocabulary import RESERVED, UNKNOWN, Vocabulary, normalize, split_tokens

_UNLISTED_UNKNOWN = -100 * math.log(10)  # as KenLM scores it
_IRSTLM = ("iARPA", "qARPA")


@dataclass
class _Section:
    words: "array[int]" = field(default_factory=lambda: array("q"))
    numbers: "array[float]" = field(default_factory=lambda: array("d"))  # probability, back-off, probability, ...


def _read_sizes(path: FilePath, lines: Iterator[tuple[int, str]]) -> list[int]:
    number, opening = next((item for item in lines if item[1].strip() in ("\\data\\", *_IRSTLM)), (0, ""))
    require(bool(opening), f"{path}: neither a torch_smt checkpoint nor an ARPA file (it has no \\data\\ line)")
    require(
        opening.strip() not in _IRSTLM,
        f"{path}, line {number}: is IRSTLM's {opening.strip()}, not ARPA: convert it with compile-lm --text=yes",
    )
    sizes: list[int] = []
    for number, line in lines:
        if line.strip() == "\\1-grams:" and sizes:
            require(len(sizes) <= MAX_ORDER, f"{path}: order {len(sizes)} is past the limit of {MAX_ORDER}")
            return sizes
        if line.strip():
            match = re.fullmatch(rf"\s*ngram\s+{len(sizes) + 1}\s*=\s*(\d{{1,15}})\s*", line)
            if not match:
                raise SmtError(f"{path}, line {number}: expected 'ngram {len(sizes) + 1}=COUNT' or \\1-grams:")
            sizes.append(int(match[1]))
    raise SmtError(f"{path}: the ARPA file is cut short")


def _composed(words: list[str]) -> list[str]:
    """Text is read with its accents composed. Where the file has both spellings, the composed one stands."""
    taken, spellings = set(words), []
    for word in words:
        spellings.append(word if normalize(word) in taken else normalize(word))
        taken.add(spellings[-1])
    return spellings


def _read_sections(path: FilePath, encoding: str | None) -> tuple[list[_Section], list[str]]:
    lines = enumerate(chain.from_iterable(read_line_blocks(path, encoding)), 1)
    sizes = _read_sizes(path, lines)
    ids = {**MARKERS, "<UNK>": UNKNOWN}
    words: list[str] = []
    sections = [_Section()]
    for number, line in lines:
        fields, order, section = split_tokens(line), len(sections), sections[-1]
        if not fields:
            continue
        if fields[0].startswith("\\"):
            expected, listed = "\\end\\" if order == len(sizes) else f"\\{order + 1}-grams:", len(section.numbers) // 2
            require(fields == [expected], f"{path}, line {number}: expected {expected}")
            require(
                listed == sizes[order - 1],
                f"{path}, line {number}: the header counts {sizes[order - 1]:,} {order}-grams, but {listed:,} follow",
            )
            for marker in ("<s>", "</s>") if order == 1 else ():
                require(
                    MARKERS[marker] in section.words,
                    f"{path}: has no {marker} among its 1-grams, so it cannot score sentences",
                )
            if order == len(sizes):
                return sections, _composed(words)
            sections.append(_Section())
            continue
        try:
            probability, backoff = float(fields[0]), float(fields[order + 1]) if len(fields) > order + 1 else 0.0
            if not (order < len(fields) <= order + 2 and probability <= 1e-4 and backoff < 1e4):
                raise ValueError
            if order == 1 and fields[1] not in ids:
                ids[fields[1]] = RESERVED + len(words)
                words.append(unescape(fields[1]))
            section.words.extend(map(ids.__getitem__, fields[1 : order + 1]))
            section.numbers.extend((probability, backoff))
        except KeyError as error:
            raise SmtError(f"{path}, line {number}: the word {error} is not among the 1-grams") from None
        except ValueError:
            raise SmtError(
                f"{path}, line {number}: expected a log probability, {order} word(s) and perhaps a back-off weight"
            ) from None
    raise SmtError(f"{path}: the ARPA file is cut short (it has no \\end\\ line)")


def _trie_keys(rows: list[Tensor], vocabulary_size: int) -> tuple[list[Tensor], list[Tensor]]:
    """Each level's keys, and each listed n-gram's node. A history that pruning removed gets a node too."""
    levels, nodes = [torch.arange(vocabulary_size)], [words[:, 0] + 1 for words in rows]
    for order in range(1, len(rows)):
        wanted = [pair_keys(prefix, words[:, order]) for prefix, words in zip(nodes[order:], rows[order:])]
        keys, numbers = torch.cat(wanted).unique(return_inverse=True)
        nodes[order:] = (numbers + 1 + sum(map(len, levels))).split([len(part) for part in wanted])
        levels.append(keys)
    return levels, nodes


def read_arpa(path: FilePath, device: torch.device, encoding: str | None = None) -> tuple[NgramModel, Vocabulary]:
    if Path(path).is_file():
        with Path(path).open("rb") as stream:
            require(
                stream.read(7) != b"mmap lm",
                f"{path}: is in KenLM's binary format: give the ARPA file that it was built from",
            )
    sections, words = _read_sections(path, encoding)
    expect_work(sum(len(section.words) for section in sections))
    rows = [torch.from_numpy(np.array(part.words)).view(-1, order) for order, part in enumerate(sections, 1)]
    levels, nodes = _trie_keys(rows, RESERVED + len(words))
    keys, starts = torch.cat([torch.tensor([-1]), *levels]), list(accumulate(map(len, levels), initial=1))
    logs, backoffs = torch.full((len(keys),), torch.nan), torch.zeros(len(keys))
    logs[: 1 + RESERVED] = NEVER
    logs[1 + UNKNOWN] = _UNLISTED_UNKNOWN
    for listed, section in zip(nodes, sections):
        numbers = (torch.from_numpy(np.array(section.numbers)).view(-1, 2) * math.log(10)).clamp(min=_UNLISTED_UNKNOWN)
        logs[listed], backoffs[listed] = numbers.float().T
    suffixes = torch.zeros_like(keys)
    for order in range(1, len(levels)):
        level = slice(starts[order], starts[order + 1])
        history, word = split_keys(keys[level])
        reached, skipped = torch.full_like(word, -1), torch.zeros(len(word))
        while bool((missing := reached < 0).any()):
            skipped += backoffs[history] * missing
            history = suffixes[history]
            reached = torch.where(missing, find_sorted(keys, pair_keys(history, word)), reached)
        suffixes[level] = reached
        logs[level] = torch.where(logs[level].isnan(), skipped + logs[reached], logs[level])
    keys, logs, backoffs, suffixes = (table.to(device) for table in (keys, logs, backoffs, suffixes.int()))
    return NgramModel(keys, logs, backoffs, suffixes, starts), Vocabulary(words)
