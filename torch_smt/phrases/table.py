"""The phrase table: for each src phrase, its translations, best first."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.groups import hash_columns, rank_in_groups
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged, offsets_of, spread
from torch_smt.text.vocabulary import Vocabulary, as_lines

MAX_PHRASE_LENGTH = 7
MOSES_SCORES = 4
RARITY = 4
"""The column of 1 over the pair's count."""
UNLINKED = 5
"""The first of the two columns of what a pair pays for words without links."""
_ENTRIES_PER_STEP = 2**19
_ENTRIES_SAMPLED = 100_000


class PhraseScores(NamedTuple):
    """Moses's four scores, as logs and in its order. Each is [entries]."""

    inverse: Tensor  # P(src | tgt)
    inverse_lexical: Tensor
    direct: Tensor  # P(tgt | src)
    direct_lexical: Tensor

    @classmethod
    def of(cls, scores: Tensor) -> "PhraseScores":
        return cls(*scores[:, :MOSES_SCORES].unbind(1))


def longer_keys(keys: Tensor, words: Tensor) -> Tensor:
    """Returns the keys of phrases with one word more. A key is a 64-bit hash, and that of no words is 0."""
    return hash_columns(keys, words)


def phrase_keys(phrases: Ragged) -> Tensor:
    lengths = phrases.lengths
    keys = torch.zeros_like(lengths)
    longest = int(lengths.max()) if len(lengths) else 0
    for place in range(longest):
        words = phrases.values.index_select(0, (phrases.offsets[:-1] + place).clamp_(max=len(phrases.values) - 1))
        keys = torch.where(place < lengths, longer_keys(keys, words), keys)
    return keys


def best_entries(src_keys: Tensor, scores: Tensor, limit: int) -> Tensor:
    """Returns the rows of each src phrase's `limit` best pairs, in the table's order."""
    logs = PhraseScores.of(scores)
    merit = logs.direct.float() + 0.5 * (logs.inverse + logs.direct_lexical) + 0.25 * logs.inverse_lexical
    order, rank = rank_in_groups(src_keys.unique(return_inverse=True)[1], merit)
    return order[rank < limit]


def group_entries(sorted_keys: Tensor) -> tuple[Tensor, Tensor]:
    """Returns a table's `keys` and `first_entries`, given each entry's src key."""
    keys, counts = sorted_keys.unique_consecutive(return_counts=True)
    return keys, offsets_of(counts)


@dataclass(frozen=True, eq=False, repr=False)
class PhraseTable(Movable):
    """Phrase pairs, one an entry, from `build_phrase_table`. Its length is the number of entries.

    A system reads `scores` and `reordering` as they are at the time, so they can be changed in place.

    Attributes:
        scores: float16 [entries, 7]: log P(src | tgt), its lexical weight, log P(tgt | src), its lexical weight, 1 over
            the pair's count, and the log probabilities that its unlinked src words, and tgt words, have no link. A
            table of Moses's has the first four.
        reordering: float16 [entries, 6]: log P(monotone, swap, discontinuous) towards the phrase before, and then the
            one after. A table of Moses's may have no columns.
        src_vocabulary: the `Vocabulary` of `src_phrases`.
        tgt_vocabulary: that of `tgt_phrases`.
    """

    keys: Tensor  # [src phrases] sorted
    first_entries: Tensor  # [src phrases + 1]
    src: Ragged  # int32, by src phrase
    tgt: Ragged  # int32, by entry
    links: Tensor  # uint8, like tgt.values: each word's src words, as bits
    scores: Tensor
    reordering: Tensor
    src_vocabulary: Vocabulary = field(default_factory=Vocabulary)
    tgt_vocabulary: Vocabulary = field(default_factory=Vocabulary)
    expected_words: tuple[Tensor, ...] = ()  # as `find_expected_words` gives them
    arguments: dict[str, Any] = field(default_factory=dict)  # of the stage that made it, for a system's provenance

    def __len__(self) -> int:
        return len(self.tgt)

    def __repr__(self) -> str:
        return f"PhraseTable(entries={len(self)}, src_phrases={len(self.keys)}, longest={self.longest_src})"

    @cached_property
    def longest_src(self) -> int:
        """The most words in a src phrase, and at least 1."""
        return int(self.src.lengths.max()) if len(self.src) else 1

    @property
    def tgt_links(self) -> Ragged:
        """`links`, by entry."""
        return self.tgt.with_values(self.links)

    @property
    def phrase_of_entry(self) -> Tensor:
        """[entries] each one's row of `keys` and `src`."""
        return torch.repeat_interleave(self.first_entries.diff())

    @property
    def src_phrases(self) -> Tensor:
        """[entries, longest] the ids of each entry's src phrase, padded with 0."""
        return self.src.padded(self.phrase_of_entry).long()

    @property
    def tgt_phrases(self) -> Tensor:
        """[entries, longest] the ids of each entry's tgt phrase, padded with 0."""
        return self.tgt.padded().long()

    def find_words(self, words: Tensor) -> Tensor:
        """Returns the src phrase that is each of those words alone, or -1."""
        return find_sorted(self.keys, longer_keys(torch.zeros_like(words), words))

    def first_entries_of(self, phrases: Tensor, limit: int | None = None) -> tuple[Tensor, Tensor]:
        """Returns the best `limit` entries of each src phrase, or none for -1: places in `phrases`, and rows."""
        first = self.first_entries[phrases]
        counts = (self.first_entries[phrases + 1] - first) * (phrases >= 0)
        place, rank = spread(counts if limit is None else counts.clamp(max=limit))
        return place, first[place] + rank

    def entries(self, src: Iterable[str]) -> slice:
        """Returns the rows of the phrase with these tokens, best first; none if it is not in the table."""
        ids = Ragged.from_lists([self.src_vocabulary.ids(as_lines(src)).tolist()]).to(self.keys.device)
        phrase = int(find_sorted(self.keys, phrase_keys(ids)))
        return slice(*self.first_entries[phrase : phrase + 2].tolist()) if phrase >= 0 else slice(0, 0)

    def translations(self, src: Iterable[str]) -> list[tuple[str, float, float]]:
        """Returns each (tgt phrase, P(tgt | src), P(src | tgt)) of the phrase with these tokens, best first."""
        rows = self.entries(src)
        logs = PhraseScores.of(self.scores[rows].float())
        words = self.tgt_vocabulary.words
        phrases = (" ".join(words[word] for word in phrase) for phrase in self.tgt.run(rows).tolist())
        return list(zip(phrases, logs.direct.exp().tolist(), logs.inverse.exp().tolist()))

    def of_entries(self, src_keys: Tensor, src: Ragged, phrases: Tensor, entries: Tensor) -> "PhraseTable":
        """Returns a table of those entries, in that order. `phrases` are their rows of `src` and `src_keys`."""
        keys, first_entries = group_entries(src_keys[phrases])
        steps = entries.split(_ENTRIES_PER_STEP)
        return replace(
            self,
            keys=keys,
            first_entries=first_entries,
            src=src.select(phrases[first_entries[:-1]]),
            tgt=Ragged.cat([self.tgt.select(step) for step in steps]),
            links=torch.cat([self.tgt_links.select(step).values for step in steps]),
            scores=self.scores[entries],
            reordering=self.reordering[entries],
        )

    def filtered(self, keep: Tensor) -> "PhraseTable":
        """Returns a table of only the entries where `keep` [entries] is true."""
        require(keep.shape == (len(self),), f"keep must have one value for each of the {len(self):,} entries")
        entries = keep.to(self.keys.device).nonzero()[:, 0]
        return self.of_entries(self.keys, self.src, self.phrase_of_entry[entries], entries)

    def plus_words(self, words: Tensor, tgt: Ragged, scores: Tensor) -> "PhraseTable":
        """Returns the table with more entries for single src words, ahead of any that those have."""
        sample = self.reordering[:: len(self) // _ENTRIES_SAMPLED + 1].float().exp()
        usual_reordering = ((sample.sum(0) + 1 / 3) / (len(sample) + 1)).log().half()
        added = Ragged.from_lengths(words.to(self.src.values.dtype), torch.ones_like(words))
        joined = replace(
            self,
            tgt=Ragged.cat([tgt.with_values(tgt.values.to(self.tgt.values.dtype)), self.tgt]),
            links=torch.cat([self.links.new_ones(len(tgt.values)), self.links]),
            scores=torch.cat([scores, self.scores]),
            reordering=torch.cat([usual_reordering.expand(len(words), -1), self.reordering]),
        )
        keys = torch.cat([phrase_keys(added), self.keys])
        phrases = torch.repeat_interleave(torch.cat([added.lengths, self.first_entries.diff()]))
        order = keys[phrases].argsort(stable=True)
        return joined.of_entries(keys, Ragged.cat([added, self.src]), phrases[order], order)

    def state(self) -> State:
        return {
            "first_entries": self.first_entries,
            "src": [self.src.values, self.src.lengths.byte()],
            "tgt": [self.tgt.values, self.tgt.lengths.byte()],
            "links": self.links,
            "scores": self.scores,
            "reordering": self.reordering,
            "expected_words": self.expected_words,
        }

    @classmethod
    def from_state(cls, state: State, src: Vocabulary, tgt: Vocabulary) -> "PhraseTable":
        src_phrases = Ragged.from_lengths(*state["src"])
        table = cls(
            keys=phrase_keys(src_phrases),
            first_entries=state["first_entries"],
            src=src_phrases,
            tgt=Ragged.from_lengths(*state["tgt"]),
            links=state["links"],
            scores=state["scores"],
            reordering=state["reordering"],
            src_vocabulary=src,
            tgt_vocabulary=tgt,
            expected_words=tuple(state["expected_words"]),
        )
        sizes = {len(table.tgt), len(table.scores), len(table.reordering), int(table.first_entries[-1])}
        fits = len(sizes) == 1 and len(table.first_entries) == len(table.src) + 1
        require(fits, "the phrase table's columns do not fit together")
        return table
