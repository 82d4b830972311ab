"""Phrase alignments as users see them, and the dictionaries that they give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch

from torch_smt.align.links import Links
from torch_smt.align.picture import Drawable, draw_matrix
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.glossary.glossary import Glossary
from torch_smt.glossary.linked_units import LinkedUnits
from torch_smt.glossary.listing import Sightings, Tally, list_entries, spell
from torch_smt.glossary.settings import DICTIONARY_SETTINGS, GlossarySettings
from torch_smt.glossary.terms import term_base
from torch_smt.glossary.units import Tokens
from torch_smt.glossary.word_pairs import weigh_pairs, word_tally
from torch_smt.phrase_align.tag_model import PhrasePairs
from torch_smt.phrases.patterns import Occurrences
from torch_smt.tensors.lazy_rows import LazyRows
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tagged import Token
from torch_smt.text.tokenizer import Tokenizer


def _characters(tokens: Sequence[Token], places: range) -> tuple[int, int]:
    return min(tokens[place].start for place in places), max(tokens[place].end for place in places)


@dataclass(frozen=True)
class PhraseAlignment(Drawable):
    """One pair's phrases and links.

    Attributes:
        src: the sentence.
        tgt: its translation.
        src_tokens: each a (form, tag, start, end), with its place among the sentence's characters.
        tgt_tokens: likewise.
        phrases: the range of tokens of a src phrase, and of its tgt phrase.
        links: (src token, tgt token), inside the phrases.
    """

    src: str
    tgt: str
    src_tokens: list[Token]
    tgt_tokens: list[Token]
    phrases: list[tuple[range, range]]
    links: list[tuple[int, int]]

    def offsets(self, pairs: Sequence[tuple[range, range]]) -> list[tuple[int, int, int, int]]:
        """For runs of tokens such as `phrases`: the start and end in `src`, then in `tgt`."""
        return [(*_characters(self.src_tokens, src), *_characters(self.tgt_tokens, tgt)) for src, tgt in pairs]

    def forms(self) -> tuple[list[str], list[str]]:
        return [token.form for token in self.src_tokens], [token.form for token in self.tgt_tokens]

    def svg(self) -> str:
        """A picture of the matrix."""
        return draw_matrix(*self.forms(), dict.fromkeys(self.links, 1.0), self.links, self.phrases)

    def __str__(self) -> str:
        phrases = " ".join(f"{src.start}:{src.stop}-{tgt.start}:{tgt.stop}" for src, tgt in self.phrases)
        return f"{phrases} ||| {' '.join(f'{i}-{j}' for i, j in self.links)}" if phrases else ""


class PhraseAlignments(LazyRows[PhraseAlignment]):
    """One `PhraseAlignment` for each pair of a corpus."""

    def __init__(
        self,
        corpus: Bitext,
        src_tokens: list[list[Token]],
        tgt_tokens: list[list[Token]],
        ids: EncodedBitext,
        pairs: PhrasePairs,
        links: Links,
    ) -> None:
        """The links' probabilities are their weights in the word dictionary."""
        self._corpus = corpus
        self._src_tokens = src_tokens
        self._tgt_tokens = tgt_tokens
        self._ids = ids
        self._pairs = pairs
        self._links = links

    @cached_property
    def _columns(self) -> list[Ragged]:
        """By line and on the CPU: each phrase pair's src start and end and tgt start and end, and each link's ends."""
        pairs = self._pairs
        src_offsets = self._ids.src.offsets
        tgt_offsets = self._ids.tgt.offsets
        firsts = torch.searchsorted(pairs.src_start, src_offsets)  # each line's first phrase pair
        src = pairs.src_start - src_offsets[:-1].repeat_interleave(firsts.diff())
        tgt = pairs.tgt_start - tgt_offsets[:-1].repeat_interleave(firsts.diff())
        phrases = [Ragged(column, firsts) for column in (src, src + pairs.src_length, tgt, tgt + pairs.tgt_length)]
        return [column.to("cpu") for column in (*phrases, *self._links.by_line(src_offsets, tgt_offsets))]

    def _read(self, rows: Sequence[int]) -> Iterator[PhraseAlignment]:
        index = torch.tensor(rows, dtype=torch.long)
        columns = [column.select(index).tolist() for column in self._columns]
        for row, src_starts, src_ends, tgt_starts, tgt_ends, src_linked, tgt_linked in zip(rows, *columns):
            yield PhraseAlignment(
                src=str(self._corpus.src[row]),
                tgt=str(self._corpus.tgt[row]),
                src_tokens=self._src_tokens[row],
                tgt_tokens=self._tgt_tokens[row],
                phrases=list(zip(map(range, src_starts, src_ends), map(range, tgt_starts, tgt_ends))),
                links=list(zip(src_linked, tgt_linked)),
            )

    def __len__(self) -> int:
        return len(self._corpus)

    def word_dictionary(self, settings: GlossarySettings = DICTIONARY_SETTINGS) -> Glossary:
        """By default with the paper's filters: over 5 occurrences, and the top 0.8 of the probability; and 2 links."""
        counted = self._links.probabilities > 0
        seen, tally = word_tally(self._ids, self._links.keys[counted], self._links.probabilities[counted])
        return self._listed(seen, weigh_pairs(self._ids, seen, tally), settings)

    def phrase_dictionary(self, settings: GlossarySettings = DICTIONARY_SETTINGS) -> Glossary:
        """The pairs with more than one word on a side."""
        pairs = self._pairs[self._pairs.src_length + self._pairs.tgt_length > 2]
        # An occurrence has a bit for each of its words.
        src = Occurrences(pairs.src_start, (1 << pairs.src_length) - 1)
        tgt = Occurrences(pairs.tgt_start, (1 << pairs.tgt_length) - 1)
        seen = Sightings(src, tgt, torch.ones_like(pairs.weights))
        return self._listed(seen, Tally.of(seen, self._ids), settings)

    def _listed(self, seen: Sightings, tally: Tally, settings: GlossarySettings) -> Glossary:
        entries = list_entries(seen, tally, self._ids, self._corpus, False, settings)
        if settings.ranking != "terms":
            return entries
        ids = self._ids
        tokenized = Bitext(spell(ids.src, ids.src_vocabulary, False), spell(ids.tgt, ids.tgt_vocabulary, False))
        src, tgt = (Tokens.of(lines, Tokenizer()) for lines in (tokenized.src, tokenized.tgt))
        linked = LinkedUnits.of_tokens(src, tgt, self._links.above(0))
        return term_base(linked, tokenized, settings, entries.best(), quoted=self._corpus[ids.rows.tolist()])
