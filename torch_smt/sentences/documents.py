"""One side's documents as columns over their sentences."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

import regex
import torch
from torch import Tensor

from torch_smt.tensors.ragged import Ragged, offsets_of
from torch_smt.text.vocabulary import IndexedText
from torch_smt.text.words import UNSPACED

_WORD = regex.compile(rf"{UNSPACED.pattern}|[[\p{{L}}\p{{M}}]--{UNSPACED.pattern}]+|\d+|\S", regex.V1)
_END_MARKS = (".。", "?？؟", "!！", ":：", ";；", ",，、")
_MARK_KINDS = {mark: kind for kind, marks in enumerate(_END_MARKS, 1) for mark in marks}
# A sentence ends with one of those kinds of mark or with none, before lower case or not; or it ends a paragraph.
PARAGRAPH_END = 2 * (len(_END_MARKS) + 1)
ENDING_KINDS = PARAGRAPH_END + 1
_CHUNKS_PER_STEP = 2**20
_LINE_NUMBER = regex.compile(r"\s*[(\[]?(\d{1,9})(?:[.:)\]|]\s*|\s+|$)")
_FEWEST_NUMBERED_LINES = 10
"""Fewer are more likely a list, whose numbers belong to the text."""
_NUMBERED_SHARE = 0.98
_CLOSERS = " \t\u00a0\"'”’»«)]>」』"


def is_paragraph_mark(line: str) -> bool:
    return line.strip() in ("", "<p>", "</p>", "<P>", "</P>")


def sentence_lines(document: Sequence[str]) -> list[int]:
    """Returns the number of each sentence's line. Paragraph marks are not sentences."""
    return [n for n, line in enumerate(document) if not is_paragraph_mark(line)]


def without_line_numbers(document: list[str]) -> list[str]:
    """Takes off the numbers that count a document's lines. They would pair the lines that have the same number."""
    filled = sentence_lines(document)
    numbers = {line: match for line in filled if (match := _LINE_NUMBER.match(document[line]))}
    rises = sum(0 < int(later[1]) - int(earlier[1]) <= 2 for earlier, later in pairwise(numbers.values()))
    if rises < max(_FEWEST_NUMBERED_LINES, _NUMBERED_SHARE * len(filled)) - 1:
        return document
    return [text[numbers[line].end() :] if line in numbers else text for line, text in enumerate(document)]


def words_of(text: str) -> list[str]:
    """Returns the words, numbers and symbols in lower case. In a script without spaces each character is a word."""
    return _WORD.findall(text.lower())


def _ending(sentence: str, next_line: str) -> int:
    """Returns the kind of a sentence's ending, from its last mark and from how the text goes on."""
    if is_paragraph_mark(next_line):
        return PARAGRAPH_END
    mark_kind = _MARK_KINDS.get(sentence.rstrip(_CLOSERS)[-1:], 0)
    goes_on_in_lower_case = next_line.lstrip()[:1].islower()
    return 2 * mark_kind + int(goes_on_in_lower_case)


@dataclass(frozen=True)
class Documents:
    """The sentences of all documents of one side, numbered from 0 through them all."""

    borders: Tensor  # [documents + 1] each document's first sentence
    chunks: IndexedText  # the sentences, split at spaces
    endings: Tensor  # [sentences] the kind of each one's ending

    @classmethod
    def of(cls, documents: Sequence[Sequence[str]], device: torch.device) -> "Documents":
        """Takes each document's lines, with its paragraph marks."""
        sentences: list[str] = []
        endings = []
        borders = [0]
        for document in documents:
            for line, next_line in pairwise([*document, ""]):
                if not is_paragraph_mark(line):
                    sentences.append(line)
                    endings.append(_ending(line, next_line))
            borders.append(len(sentences))
        return cls(
            borders=torch.tensor(borders).to(device),
            chunks=IndexedText.of(sentences),
            endings=torch.tensor(endings, dtype=torch.long).to(device),
        )

    def characters(self) -> Tensor:
        """Returns [sentences] each one's length without its spaces."""
        chunk_lengths = torch.tensor(list(map(len, self.chunks.words)), dtype=torch.long)
        return self.chunks.lines.mapped(chunk_lengths).sums().to(self.borders.device)

    def tokens(self, split: Callable[[str], list[str]]) -> IndexedText:
        """Returns the sentences as the tokens that `split` gives. It is called once for each distinct chunk."""
        token_ids: dict[str, int] = defaultdict(count().__next__)
        by_chunk = Ragged.from_lists([[token_ids[token] for token in split(chunk)] for chunk in self.chunks.words])
        by_chunk = by_chunk.with_values(by_chunk.values.int())

        sentences = self.chunks.lines
        tokens = torch.cat([by_chunk.select(step).values for step in sentences.values.split(_CHUNKS_PER_STEP)])
        first_tokens = offsets_of(by_chunk.lengths[sentences.values])  # [chunks in the text + 1]
        return IndexedText(list(token_ids), Ragged(tokens, first_tokens[sentences.offsets]))
