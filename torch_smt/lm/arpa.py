"""Reading and writing ARPA files. Those that another tool has pruned are read too."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, chain, pairwise
from pathlib import Path
from typing import IO

import numpy as np
import torch
from torch import Tensor

from torch_smt.lm.ngrams import NEVER, NgramModel
from torch_smt.lm.settings import MAX_ORDER
from torch_smt.runtime.device import arrays, uses_kernels
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import moved
from torch_smt.runtime.parallel import map_batches
from torch_smt.tensors.lookup import find_sorted, pair_keys, split_keys
from torch_smt.tensors.pieces import Pieces
from torch_smt.text.escapes import escape, unescape
from torch_smt.text.lines import read_line_blocks
from torch_smt.text.vocabulary import END, RESERVED, START, UNKNOWN, Vocabulary, normalize, split_tokens

MARKERS = {"<unk>": UNKNOWN, "<s>": START, "</s>": END}
_MARKER_START = re.compile(r"^<(?=(?:/?s|unk|UNK)>$)")
_LINES_PER_STEP = 2**14
_UNLISTED_UNKNOWN = -100 * math.log(10)  # as KenLM scores it
_IRSTLM = ("iARPA", "qARPA")


@dataclass
class _Section:
    """The n-grams of one order, as the file lists them."""

    order: int
    words: "array[int]" = field(default_factory=lambda: array("q"))  # `order` ids for each
    numbers: "array[float]" = field(default_factory=lambda: array("d"))  # a log10 probability and a back-off for each

    def __len__(self) -> int:
        return len(self.numbers) // 2

    def word_rows(self) -> Tensor:
        """Returns [n-grams, order]."""
        return torch.from_numpy(np.array(self.words)).view(-1, self.order)

    def natural_logs(self) -> Tensor:
        """Returns [2, n-grams] the probabilities and the back-off weights."""
        logs = torch.from_numpy(np.array(self.numbers)).view(-1, 2) * math.log(10)
        return logs.clamp(min=_UNLISTED_UNKNOWN).float().T


def _read_sizes(path: FilePath, lines: Iterator[tuple[int, str]]) -> list[int]:
    """Reads up to the first section, and returns the number of n-grams that the header gives for each order."""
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
    """Composes the words' accents, as those of any text are. If the file has both spellings, the other one stays."""
    taken = set(words)
    spellings = []
    for word in words:
        spellings.append(word if normalize(word) in taken else normalize(word))
        taken.add(spellings[-1])
    return spellings


def _check_end_of(section: _Section, sizes: list[int], fields: list[str], path: FilePath, number: int) -> None:
    """Checks a section that has been read, and the `fields` of the heading after it."""
    order = section.order
    heading = "\\end\\" if order == len(sizes) else f"\\{order + 1}-grams:"
    require(fields == [heading], f"{path}, line {number}: expected {heading}")
    require(
        len(section) == sizes[order - 1],
        f"{path}, line {number}: the header counts {sizes[order - 1]:,} {order}-grams, but {len(section):,} follow",
    )
    if order == 1:
        for marker in ("<s>", "</s>"):
            has_marker = MARKERS[marker] in section.words
            require(has_marker, f"{path}: has no {marker} among its 1-grams, so it cannot score sentences")


def _numbers_of(fields: list[str], order: int) -> tuple[float, float]:
    """Returns an n-gram's log probability and back-off weight, or raises a ValueError."""
    probability = float(fields[0])
    backoff = float(fields[order + 1]) if len(fields) > order + 1 else 0.0
    if not (order < len(fields) <= order + 2 and probability <= 1e-4 and backoff < 1e4):
        raise ValueError
    return probability, backoff


def _read_sections(path: FilePath, encoding: str | None) -> tuple[list[_Section], list[str]]:
    """Returns a section for each order, and the words other than the markers."""
    lines = enumerate(chain.from_iterable(read_line_blocks(path, encoding)), 1)
    sizes = _read_sizes(path, lines)
    ids = {**MARKERS, "<UNK>": UNKNOWN}
    words: list[str] = []
    sections = [_Section(order=1)]
    for number, line in lines:
        fields = split_tokens(line)
        if not fields:
            continue
        section = sections[-1]
        order = section.order
        if fields[0].startswith("\\"):
            _check_end_of(section, sizes, fields, path, number)
            if order == len(sizes):
                return sections, _composed(words)
            sections.append(_Section(order + 1))
            continue
        try:
            section.numbers.extend(_numbers_of(fields, order))
            if order == 1 and fields[1] not in ids:
                ids[fields[1]] = RESERVED + len(words)
                words.append(unescape(fields[1]))
            section.words.extend(map(ids.__getitem__, fields[1 : order + 1]))
        except KeyError as error:
            raise SmtError(f"{path}, line {number}: the word {error} is not among the 1-grams") from None
        except ValueError:
            raise SmtError(
                f"{path}, line {number}: expected a log probability, {order} word(s) and perhaps a back-off weight"
            ) from None
    raise SmtError(f"{path}: the ARPA file is cut short (it has no \\end\\ line)")


def _trie_keys(rows: list[Tensor], vocabulary_size: int) -> tuple[list[Tensor], list[Tensor]]:
    """Returns each level's keys, and for each section its n-grams' nodes. A history that was pruned gets a node too."""
    levels = [torch.arange(vocabulary_size)]
    nodes = [words[:, 0] + 1 for words in rows]  # of each n-gram's words so far
    for place in range(1, len(rows)):
        # Every section that is long enough takes one more word.
        wanted = [pair_keys(prefixes, words[:, place]) for prefixes, words in zip(nodes[place:], rows[place:])]
        keys, numbers = torch.cat(wanted).unique(return_inverse=True)
        first_node = 1 + sum(map(len, levels))
        nodes[place:] = (first_node + numbers).split([len(part) for part in wanted])
        levels.append(keys)
    return levels, nodes


def _model_of(sections: list[_Section], vocabulary_size: int) -> NgramModel:
    # 1. The trie, with the numbers that the file lists. A node that it does not list has NaN for now.
    levels, listed_nodes = _trie_keys([section.word_rows() for section in sections], vocabulary_size)
    keys = torch.cat([torch.tensor([-1]), *levels])
    starts = list(accumulate(map(len, levels), initial=1))
    logs = torch.full((len(keys),), torch.nan, dtype=torch.float32)
    logs[: 1 + RESERVED] = NEVER
    logs[1 + UNKNOWN] = _UNLISTED_UNKNOWN
    backoffs = torch.zeros_like(logs)
    for nodes, section in zip(listed_nodes, sections):
        logs[nodes], backoffs[nodes] = section.natural_logs()

    # 2. Shorten each n-gram's history until it is found with its word. That is its suffix, and what an unlisted
    # n-gram backs off to.
    suffixes = torch.zeros_like(keys)
    for start, end in pairwise(starts[1:]):
        history, word = split_keys(keys[start:end])
        suffix = torch.full_like(word, -1)
        paid = logs.new_zeros(len(word))
        while bool((is_missing := suffix < 0).any()):
            paid += backoffs[history] * is_missing
            history = suffixes[history]
            suffix = torch.where(is_missing, find_sorted(keys, pair_keys(history, word)), suffix)
        suffixes[start:end] = suffix
        logs[start:end] = torch.where(logs[start:end].isnan(), paid + logs[suffix], logs[start:end])
    return NgramModel(keys, logs, backoffs, suffixes.int(), starts)


def read_arpa(path: FilePath, device: torch.device, encoding: str | None = None) -> tuple[NgramModel, Vocabulary]:
    if Path(path).is_file():
        with Path(path).open("rb") as stream:
            is_binary = stream.read(7) == b"mmap lm"
        require(not is_binary, f"{path}: is in KenLM's binary format: give the ARPA file that it was built from")
    sections, words = _read_sections(path, encoding)
    return moved(_model_of(sections, RESERVED + len(words)), device), Vocabulary(words)


def spell_words(vocabulary: Vocabulary, reserved: re.Pattern[str] = _MARKER_START) -> list[str]:
    """Returns each id's spelling in a file. A word that looks like a marker gets an escape."""
    return ["", *MARKERS, *(escape(word, reserved) for word in vocabulary.words[RESERVED:])]


_LineWriter = Callable[[int, int, Tensor, Tensor], bytes]
"""It returns some n-grams' text, from the first one's node, their order, their log probabilities and any back-offs."""


def _writer_by_tensors(keys: Tensor, spellings: list[str]) -> _LineWriter:
    """A line is a row of numbered strings. A number with 7 decimals is three of them: `-`, `1.23` and `45678`."""
    pieces = Pieces()
    tab = pieces.add(["\t"])
    newline = pieces.add(["\n"])
    minus = pieces.add(["-"])
    first_digits = pieces.add([f"{number // 100}.{number % 100:02}" for number in range(10_000)])
    last_digits = pieces.add([f"{number:05}" for number in range(100_000)])
    last_word = pieces.add(spellings)
    earlier_word = pieces.add([f"{word} " for word in spellings])

    def as_log10(values: Tensor) -> list[Tensor]:
        digits = (values.double().abs() * (1e7 / math.log(10))).round().clamp(max=99e7).long()
        return [(values < 0) * minus, first_digits + digits // 100_000, last_digits + digits % 100_000]

    def lines(first: int, order: int, logs: Tensor, backoffs: Tensor) -> bytes:
        # Each n-gram is spelled from its last word, by following its histories.
        history, word = split_keys(keys[first : first + len(logs)])
        words = [last_word + word]
        for _ in range(order - 1):
            history, word = split_keys(keys.index_select(0, history))
            words.insert(0, earlier_word + word)

        tabs = torch.full_like(word, tab)
        columns = [*as_log10(logs), tabs, *words]
        if len(backoffs):
            columns += [tabs, *as_log10(backoffs)]
        columns.append(torch.full_like(word, newline))
        return pieces.join(torch.stack(columns, 1))

    return lines


def _fused_writer(keys: Tensor, spellings: list[str]) -> _LineWriter:
    from torch_smt.lm.arpa_kernels import ngram_lines

    encoded = [word.encode() for word in spellings]
    letters = np.frombuffer(b"".join(encoded), np.uint8)
    offsets = np.cumsum([0, *map(len, encoded)])

    def lines(first: int, order: int, logs: Tensor, backoffs: Tensor) -> bytes:
        return bytes(ngram_lines(keys.numpy(), first, order, *arrays(logs, backoffs), letters, offsets).data)

    return lines


def write_arpa(stream: IO[bytes], model: NgramModel, spellings: list[str]) -> None:
    keys = model.keys.cpu()
    log_probabilities = model.log_probabilities.cpu()
    backoffs = model.backoffs.cpu()
    starts = [2, *model.starts[1:]]  # past the root, and the padding's unigram
    make_writer = _fused_writer if uses_kernels(keys.device, len(keys)) else _writer_by_tensors
    lines = make_writer(keys, spellings)

    def step(order: int, first: int) -> bytes:
        nodes = slice(first, min(first + _LINES_PER_STEP, starts[order]))
        return lines(first, order, log_probabilities[nodes], backoffs[nodes] if order < model.order else backoffs[:0])

    sizes = "".join(f"ngram {order}={starts[order] - starts[order - 1]}\n" for order in range(1, model.order + 1))
    stream.write(f"\\data\\\n{sizes}".encode())
    for order in range(1, model.order + 1):
        stream.write(f"\n\\{order}-grams:\n".encode())
        firsts = range(starts[order - 1], starts[order], _LINES_PER_STEP)
        stream.writelines(map_batches(partial(step, order), firsts, keys.device))
    stream.write(b"\n\\end\\\n")
