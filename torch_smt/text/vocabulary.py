"""Words to ids and back."""

import reprlib
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, repeat
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from torch_smt.runtime.device import uses_kernels
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.scratch import chunks, stored
from torch_smt.runtime.team import team
from torch_smt.runtime.workers import from_owner, own_run
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.packed import PackedLines

# These ids have no spelling, so `<s>` or `NULL` in a text is an ordinary word.
PAD, UNKNOWN, START, END = range(4)
RESERVED = 4
_LINES_PER_STEP = 10_000
_LINES_TOKENIZED_AT_ONCE = 50_000
_LINES_SHARED_AT_ONCE = 500_000

T = TypeVar("T")


def split_tokens(line: str) -> list[str]:
    """The one rule for tokenised text: ASCII spaces and tabs separate tokens."""
    return list(filter(None, line.replace("\t", " ").replace("\n", " ").split(" ")))


def normalize(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def as_lines(lines: Iterable[str]) -> list[str]:
    """A lone string would be read as one line per character."""
    require(not isinstance(lines, str), "expected a list of sentences, not one string")
    require(isinstance(lines, Iterable), f"expected a list of sentences, not {type(lines).__name__}")
    listed = list(lines)
    if not all(map(isinstance, listed, repeat(str))):
        number, line = next(item for item in enumerate(listed, 1) if not isinstance(item[1], str))
        raise SmtError(f"expected a list of sentences, but item {number} is {reprlib.repr(line)}")
    return listed


def as_sequence(lines: Iterable[str]) -> Sequence[str]:
    """`as_lines`, except that packed lines stay packed."""
    return lines if isinstance(lines, PackedLines) else as_lines(lines)


def sample_lines(lines: Sequence[T], most: int) -> Sequence[T]:
    """Returns at most so many lines, evenly spaced."""
    return lines[:: -(-len(lines) // most) or 1]


def count_chunks(lines: Iterable[str]) -> Counter[str]:
    """Returns how often the lines have each stretch between white space, in the order in which those first come."""
    return Counter(chain.from_iterable(map(str.split, lines)))


def count_ids(ids: Tensor, size: int) -> Tensor:
    return sum((torch.bincount(part, minlength=size) for part in chunks(ids)), ids.new_zeros(size, dtype=torch.long))


def known_ids(ids: Tensor, size: int) -> Tensor:
    """For a table of that size: words that pass through, or that an update added, are unknown to it."""
    return torch.where(ids < size, ids, UNKNOWN)


def _steps(lines: Sequence[str], size: int) -> Iterator[Sequence[str]]:
    return (lines[start : start + size] for start in range(0, len(lines), size))


def _number_tokens(lines: Sequence[str]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each token's number, each line's length, and the distinct words in the order that they come."""
    text = "\n".join([*lines, ""])
    if text.count("\n") != len(lines):
        text = "".join(line.replace("\n", " ") + "\n" for line in lines)
    text = normalize(text)
    if uses_kernels(torch.device("cpu"), len(text)):
        from torch_smt.text import kernels

        numbers, lengths, words = kernels.number_tokens(np.frombuffer(text.encode(errors="surrogatepass"), np.uint8))
        return numbers, lengths, words.tobytes().decode(errors="surrogatepass").split(" ")[:-1]
    index = defaultdict(count().__next__, {"": -2, "\n": -1})
    tokens = text.replace("\t", " ").replace("\n", " \n ").split(" ")
    numbers = np.fromiter(map(index.__getitem__, tokens), np.int32, len(tokens))
    numbers = numbers[numbers != -2]
    lengths = np.diff(np.flatnonzero(numbers < 0), prepend=-1).astype(np.int64) - 1
    return numbers[numbers >= 0], lengths, list(index)[2:]


@dataclass(frozen=True)
class IndexedText:
    """Tokenised lines as indices into their own list of distinct words."""

    words: list[str]
    lines: Ragged

    @classmethod
    def of(
        cls, lines: Sequence[str], tokenize: Callable[[Sequence[str]], Sequence[str]] | None = None
    ) -> "IndexedText":
        """The text is read once, a step at a time. The indices of a big one are memory-mapped."""
        index = defaultdict[str, int](count().__next__)
        lengths = array("q")

        def numbered(step: Sequence[str]) -> Tensor:
            numbers, sizes, words = _number_tokens(step)
            lengths.frombytes(sizes.tobytes())
            return torch.from_numpy(np.fromiter(map(index.__getitem__, words), np.int32, len(words)).take(numbers))

        blocks = map(tokenize, _steps(lines, _LINES_TOKENIZED_AT_ONCE)) if tokenize else [lines]
        ids = stored((numbered(step) for block in blocks for step in _steps(block, _LINES_PER_STEP)), torch.int32)
        return cls(list(index), Ragged.from_lengths(ids, torch.from_numpy(np.asarray(lengths))))

    @classmethod
    def by_all_workers(cls, lines: Sequence[str], tokenize: Callable[[Sequence[str]], Sequence[str]]) -> "IndexedText":
        """As `of`. Under torchrun each worker tokenises a run of the lines, and all get the whole."""
        if team.size == 1:
            return cls.of(lines, tokenize)
        run = own_run(len(lines))
        index = defaultdict[str, int](count().__next__)
        lengths = []
        rounds = range(0, -(-len(lines) // team.size), _LINES_SHARED_AT_ONCE)
        mine = [
            cls.of(lines[run.start + first : min(run.stop, run.start + first + _LINES_SHARED_AT_ONCE)], tokenize)
            for first in rounds
        ]

        def received(rank: int, own: IndexedText) -> Tensor:
            part = from_owner(rank, own, torch.device("cpu"))
            lengths.append(part.lines.lengths)
            return torch.tensor([index[word] for word in part.words], dtype=torch.int32)[part.lines.values]

        ids = stored((received(rank, own) for rank in range(team.size) for own in mine), torch.int32)
        return cls(list(index), Ragged.from_lengths(ids, torch.cat([torch.zeros(0, dtype=torch.long), *lengths])))

    def respelled(self, spelling: Callable[[str], str]) -> "IndexedText":
        """Returns the same tokens, each word in its new `spelling`. Words that are then alike share a number."""
        numbers: dict[str, int] = {}
        table = [numbers.setdefault(spelling(word), len(numbers)) for word in self.words]
        return IndexedText(list(numbers), self.lines.stored(table=torch.tensor(table, dtype=torch.int32)))

    def select(self, rows: Tensor) -> "IndexedText":
        return IndexedText(self.words, self.lines.stored(rows))


class Vocabulary:
    """Words and their ids. Ids 0 to 3 have no spelling, so `<s>` in a text is an ordinary word.

    It has a length, and answers `word in vocabulary`.

    Args:
        words: distinct words, which get the ids from 4.

    Attributes:
        words: the spelling of each id; commonest first, if it comes from a corpus.
        PAD: 0, the padding.
        UNKNOWN: 1, any other word.
        START: 2, the start of a sentence.
        END: 3, its end.
    """

    PAD = PAD
    UNKNOWN = UNKNOWN
    START = START
    END = END

    def __init__(self, words: Iterable[str] = ()) -> None:
        self.words = [""] * RESERVED + list(words)

    @classmethod
    def of(cls, text: IndexedText) -> "Vocabulary":
        return cls().grown(text)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return dict(zip(self.words[RESERVED:], count(RESERVED)))

    def __len__(self) -> int:
        return len(self.words)

    def __contains__(self, word: str) -> bool:
        return word in self._ids

    def extended(self, words: Iterable[str]) -> "Vocabulary":
        return Vocabulary([*self.words[RESERVED:], *(word for word in dict.fromkeys(words) if word not in self._ids)])

    def grown(self, text: IndexedText) -> "Vocabulary":
        """Returns one with the text's new words added, commonest first so that busy table rows share the cache."""
        counts = count_ids(text.lines.values, len(text.words)).tolist()
        order = sorted(range(len(counts)), key=text.words.__getitem__)
        order.sort(key=counts.__getitem__, reverse=True)
        return self.extended(text.words[word] for word in order if counts[word])

    def ids(self, words: Sequence[str]) -> Tensor:
        """[words] on the CPU, with `UNKNOWN` for those that it lacks."""
        return torch.from_numpy(np.fromiter(map(self._ids.get, words, repeat(UNKNOWN)), np.int64, len(words)))

    def open_ids(self, words: Sequence[str]) -> tuple[Tensor, list[str]]:
        """Returns ids in which unknown words count on from the vocabulary's end, and those words."""
        ids = self.ids(words)
        unknown = np.flatnonzero(ids.numpy() == UNKNOWN).tolist()
        extra = defaultdict[str, int](count(len(self)).__next__)
        ids.numpy()[unknown] = [extra[words[place]] for place in unknown]
        return ids, list(extra)

    def encode(self, text: IndexedText) -> Ragged:
        """Returns the text's ids, as int32."""
        return text.lines.stored(table=self.ids(text.words).int())

    def state(self) -> str:
        return "\n".join(self.words[RESERVED:])

    @classmethod
    def from_state(cls, state: str) -> "Vocabulary":
        return cls(state.split("\n") if state else ())
