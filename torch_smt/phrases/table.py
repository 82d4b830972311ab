"""The phrase table: for each src phrase, its translations, best first."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.tensors.groups import hash_columns, rank_in_groups
from torch_smt.tensors.lookup import find_sorted
from torch_smt.tensors.ragged import Ragged, offsets_of
from torch_smt.text.vocabulary import Vocabulary, as_lines

MAX_PHRASE_LENGTH = 7
MOSES_SCORES = 4
RARITY, UNLINKED = 4, 5
"""The columns after those."""
_ENTRIES_PER_STEP = 2**19


class PhraseScores(NamedTuple):
    """[entries] each. The first four are Moses's, as logs and in its order."""

    inverse: Tensor  # P(src | tgt)
    inverse_lexical: Tensor
    direct: Tensor  # P(tgt | src)
    direct_lexical: Tensor

    @classmethod
    def of(cls, scores: Tensor) -> "PhraseScores":
        return cls(*scores[:, :MOSES_SCORES].unbind(1))


def longer_keys(keys: Tensor, words: Tensor) -> Tensor:
    """A phrase is known by a 64-bit hash, made a word at a time from 0."""
    return hash_columns(keys, words)


def phrase_keys(phrases: Ragged) -> Tensor:
    keys = torch.zeros_like(phrases.lengths)
    for column in phrases.padded().T:
        keys = torch.where(column != 0, longer_keys(keys, column), keys)
    return keys


def best_entries(src_keys: Tensor, scores: Tensor, limit: int) -> Tensor:
    """The entries to keep, in the table's order."""
    logs = PhraseScores.of(scores)
    merit = logs.direct.float() + 0.5 * (logs.inverse + logs.direct_lexical) + 0.25 * logs.inverse_lexical
    order, rank = rank_in_groups(src_keys.unique(return_inverse=True)[1], merit)
    return order[rank < limit]


@dataclass(frozen=True, eq=False, repr=False)
class PhraseTable(Movable):
    """Phrase pairs, one an entry, from `build_phrase_table`. Its length is the number of entries.

    A system reads `scores` and `reordering` as they are at the time, so they can be changed in place.

    Attributes:
        scores: float16 [entries, 7]: log P(src | tgt), its lexical weight, log P(tgt | src), its lexical weight, 1 over
            the pair's count, and the log probabilities that its unlinked src words, and tgt words, have no link. A
            table of Moses's has the first four, and one from checkpoint format 1 or 2 the first five.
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
    scores: Tensor  # float16 [entries, scores]
    reordering: Tensor  # float16 [entries, 6] log P(monotone, swap, discontinuous) before, then after; or no columns
    src_vocabulary: Vocabulary = field(default_factory=Vocabulary)
    tgt_vocabulary: Vocabulary = field(default_factory=Vocabulary)
    expected_words: tuple[Tensor, ...] = ()  # as `find_expected_words` gives them

    def __len__(self) -> int:
        return len(self.tgt)

    @property
    def src_phrases(self) -> Tensor:
        """[entries, longest] the ids of each entry's src phrase, padded with 0."""
        return self.src.padded(torch.repeat_interleave(self.first_entries.diff())).long()

    @property
    def tgt_phrases(self) -> Tensor:
        """[entries, longest] likewise."""
        return self.tgt.padded().long()

    def entries(self, src: Iterable[str]) -> slice:
        """The rows of the phrase with these tokens, best first; none if it is not in the table."""
        ids = Ragged.from_lists([self.src_vocabulary.ids(as_lines(src)).tolist()]).to(self.keys.device)
        phrase = int(find_sorted(self.keys, phrase_keys(ids)))
        return slice(*self.first_entries[phrase : phrase + 2].tolist()) if phrase >= 0 else slice(0, 0)

    def translations(self, src: Iterable[str]) -> list[tuple[str, float, float]]:
        """For the phrase with these tokens, each (tgt phrase, P(tgt | src), P(src | tgt)), best first."""
        rows = self.entries(src)
        logs, words = PhraseScores.of(self.scores[rows].float()), self.tgt_vocabulary.words
        phrases = (" ".join(words[word] for word in phrase) for phrase in self.tgt.run(rows).tolist())
        return list(zip(phrases, logs.direct.exp().tolist(), logs.inverse.exp().tolist()))

    def of_entries(self, src_keys: Tensor, src: Ragged, phrases: Tensor, entries: Tensor) -> "PhraseTable":
        """Internal. With those entries, in that order. `phrases` are their rows of `src` and `src_keys`."""
        keys, first_entries = self.group(src_keys[phrases])
        steps = entries.split(_ENTRIES_PER_STEP)
        tgt, links = (
            Ragged.cat([side.select(step) for step in steps]) for side in (self.tgt, self.tgt.with_values(self.links))
        )
        columns = keys, first_entries, src.select(phrases[first_entries[:-1]]), tgt, links.values
        return PhraseTable(
            *columns,
            self.scores[entries],
            self.reordering[entries],
            self.src_vocabulary,
            self.tgt_vocabulary,
            self.expected_words,
        )

    def filtered(self, keep: Tensor) -> "PhraseTable":
        """Only the entries where `keep` [entries] is true."""
        entries = keep.nonzero()[:, 0]
        return self.of_entries(
            self.keys, self.src, torch.repeat_interleave(self.first_entries.diff())[entries], entries
        )

    def plus_words(self, words: Tensor, tgt: Ragged, scores: Tensor) -> "PhraseTable":
        """Internal. With more entries for single src words, ahead of any that those have."""
        sample = self.reordering[:: len(self) // 100_000 + 1].float().exp()
        usual = ((sample.sum(0) + 1 / 3) / (len(sample) + 1)).log().half()
        added = Ragged.from_lengths(words.to(self.src.values.dtype), torch.ones_like(words))
        joined = replace(
            self,
            tgt=Ragged.cat([tgt.with_values(tgt.values.to(self.tgt.values.dtype)), self.tgt]),
            links=torch.cat([self.links.new_ones(len(tgt.values)), self.links]),
            scores=torch.cat([scores, self.scores]),
            reordering=torch.cat([usual.expand(len(words), -1), self.reordering]),
        )
        keys = torch.cat([phrase_keys(added), self.keys])
        phrases = torch.repeat_interleave(torch.cat([added.lengths, self.first_entries.diff()]))
        order = keys[phrases].argsort(stable=True)
        return joined.of_entries(keys, Ragged.cat([added, self.src]), phrases[order], order)

    @staticmethod
    def group(sorted_keys: Tensor) -> tuple[Tensor, Tensor]:
        """Internal. `keys` and `first_entries`, from each entry's src key."""
        keys, counts = sorted_keys.unique_consecutive(return_counts=True)
        return keys, offsets_of(counts)

    def state(self) -> State:
        sides = {name: [side.values, side.lengths.byte()] for name, side in (("src", self.src), ("tgt", self.tgt))}
        return {
            **{
                name: getattr(self, name)
                for name in ("keys", "first_entries", "links", "scores", "reordering", "expected_words")
            },
            **sides,
        }

    @classmethod
    def from_state(cls, state: State, src: Vocabulary, tgt: Vocabulary) -> "PhraseTable":
        sides = {name: Ragged.from_lengths(*state[name]) for name in ("src", "tgt")}
        table = cls(
            **{**state, **sides, "expected_words": tuple(state.get("expected_words", ()))},
            src_vocabulary=src,
            tgt_vocabulary=tgt,
        )
        sizes = {len(table.tgt), len(table.scores), len(table.reordering), int(table.first_entries[-1])}
        require(len(sizes) == 1 and len(table.keys) == len(table.src), "the phrase table's columns do not fit together")
        return table
