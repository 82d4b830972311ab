"""One side's documents as columns over their sentences."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

import regex
import torch
from torch import Tensor

from torch_smt.tensors.ragged import Ragged, offsets_of
from torch_smt.text.vocabulary import IndexedText
from torch_smt.text.words import UNSPACED

_WORD = regex.compile(rf"{UNSPACED.pattern}|[[\p{{L}}\p{{M}}]--{UNSPACED.pattern}]+|\d+|\S", regex.V1)
_ENDINGS = {mark: kind for kind, marks in enumerate((".。", "?？؟", "!！", ":：", ";；", ",，、"), 1) for mark in marks}
PARAGRAPH_END = 14
ENDING_KINDS = 15
_CLOSERS = " \t\u00a0\"'”’»«)]>」』"


def is_paragraph_mark(line: str) -> bool:
    return line.strip() in ("", "<p>", "</p>", "<P>", "</P>")


def sentence_lines(document: Sequence[str]) -> list[int]:
    """Each sentence's line; paragraph marks are not sentences."""
    return [n for n, line in enumerate(document) if not is_paragraph_mark(line)]


def words_of(text: str) -> list[str]:
    """Lower-case words, numbers and symbols; in a script without spaces, characters."""
    return _WORD.findall(text.lower())


def _ending(sentence: str, following: str) -> int:
    """The last mark, and whether the next sentence goes on in lower case."""
    return 2 * _ENDINGS.get(sentence.rstrip(_CLOSERS)[-1:], 0) + following.lstrip()[:1].islower()


@dataclass(frozen=True)
class Documents:
    borders: Tensor  # [documents + 1]
    chunks: IndexedText  # the sentences, split at spaces
    endings: Tensor  # [sentences]

    @classmethod
    def of(cls, documents: Sequence[Sequence[str]], device: torch.device) -> "Documents":
        lines = [sentence_lines(document) for document in documents]
        sentences, endings = [], []
        for document, kept in zip(documents, lines):
            for line, following in zip(kept, [*kept[1:], None]):
                sentences.append(document[line])
                endings.append(_ending(document[line], document[following]) if following == line + 1 else PARAGRAPH_END)
        borders = offsets_of(torch.tensor(list(map(len, lines)), dtype=torch.long))
        return cls(borders.to(device), IndexedText.of(sentences), torch.tensor(endings, dtype=torch.long).to(device))

    def characters(self) -> Tensor:
        """[sentences] without the spaces."""
        sizes = torch.tensor(list(map(len, self.chunks.words)), dtype=torch.long)
        return self.chunks.lines.mapped(sizes).sums().to(self.borders.device)

    def tokens(self, split: Callable[[str], list[str]]) -> IndexedText:
        """Each distinct chunk is split once."""
        index: dict[str, int] = defaultdict(count().__next__)
        parts = Ragged.from_lists([[index[token] for token in split(chunk)] for chunk in self.chunks.words])
        parts, chunks = parts.with_values(parts.values.int()), self.chunks.lines
        values = [parts.select(step).values for step in chunks.values.split(2**20)]
        return IndexedText(
            list(index), Ragged(torch.cat(values), offsets_of(parts.lengths[chunks.values])[chunks.offsets])
        )
