"""The aligner on ids: trains on a text and links it, or links a new one."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict

import torch
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer
from torch_smt.align.directions import PositionTables, hmms, models4, train_directions
from torch_smt.align.estimates import PairEstimates, WordEstimates
from torch_smt.align.joint import JointModel
from torch_smt.align.lexicon import Lexicon
from torch_smt.align.link_chooser import LinkChooser
from torch_smt.align.links import BatchLinks
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.align.shard_pass import agreed_links
from torch_smt.align.views import LEAST_VOTE, MOST_TOKENS, View, views_of
from torch_smt.corpus.batches import PairBatch
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, Expectation, subclass_name
from torch_smt.models.hmm import MAX_JUMP, Hmm
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.lookup import split_keys
from torch_smt.tensors.ragged import Ragged, spread, steps_of
from torch_smt.text.vocabulary import IndexedText, Vocabulary

Starts = tuple[Tensor, Tensor]
"""Each pair's first token in the whole text, on each side."""
Expect = Callable[[int, slice], tuple[PairBatch, Tensor, list[Expectation]]]
"""The last E-step for some pairs of a batch: those pairs, their slots, and what both directions found."""
_CELLS_PER_STEP = 2**25


def choose_all(slotted: SlottedCorpus, chooser: LinkChooser, expect: Expect, starts: Starts) -> list[BatchLinks]:
    def choose(number: int, part: slice) -> BatchLinks:
        batch, slots, expectations = expect(number, part)
        return chooser.choose(batch, slots, expectations, (starts[0][batch.rows], starts[1][batch.rows]))

    return list(slotted.sweep(choose, "linking"))


def cut_long_pairs(src: Ragged, tgt: Ragged) -> tuple[Ragged, Ragged]:
    """The same tokens, with each long pair cut in equal parts along the diagonal."""
    parts = (torch.maximum(src.lengths, tgt.lengths) + MAX_LENGTH - 1) // MAX_LENGTH
    pair, part = spread(parts.clamp_(min=1))
    src, tgt = (
        Ragged(
            side.values, torch.cat([side.offsets[pair] + side.lengths[pair] * part // parts[pair], side.offsets[-1:]])
        )
        for side in (src, tgt)
    )
    return src, tgt


def _pieces(sides: Sequence[Ragged]) -> tuple[Tensor, Tensor, Tensor]:
    """For each piece with two sides: its pair, and [2, pieces] its starts in that and its lengths."""
    cut = cut_long_pairs(sides[0], sides[1])
    lengths = torch.stack([side.lengths for side in cut])
    whole = (lengths > 0).all(0)
    starts = torch.stack([side.offsets[:-1][whole] for side in cut])
    pair = torch.searchsorted(sides[0].offsets, starts[0], right=True) - 1
    return pair, starts - torch.stack([side.offsets[pair] for side in sides]), lengths[:, whole]


class Linker(Movable):
    def __init__(self, settings: AlignSettings, device: torch.device, hmm: Hmm | None = None) -> None:
        self.settings, self.device, self.hmm = settings, device, hmm or Hmm()
        self.least_link: float | None = None  # the probability that a link needs, if not the usual
        self.keeps_doubtful = False  # links below that too, for the caller to choose among
        self.tables: PositionTables = []
        self.history: list[tuple[str, float]] = []
        self._lexicons = [Lexicon.empty(device)]
        self.views: list[tuple[View, Linker]] = []

    @property
    def lexicon(self) -> Lexicon:
        """Summed on first use, which a plain run of `align` never comes to."""
        while len(self._lexicons) > 1:
            self._lexicons[:2] = [self._lexicons[0].plus(self._lexicons[1])]
        return self._lexicons[0]

    def add_dictionary(self, links: Sequence[tuple[str, str, float]]) -> None:
        self._lexicons = [self.lexicon.with_links(links)]
        for view, linker in self.views:
            linker.add_dictionary(view.dictionary(links))

    @property
    def takes_votes(self) -> bool:
        return self.settings.pieces and self.settings.link_rule and self.least_link is None

    def _for_view(self, other: "Linker") -> "Linker":
        other.least_link, other.hmm = LEAST_VOTE, self.hmm
        return other

    def choose_views(self, corpus: EncodedBitext) -> None:
        """Before training. Only the first corpus can bring views, and a large one ends them."""
        if not self.takes_votes or max(len(corpus.src.values), len(corpus.tgt.values)) > MOST_TOKENS:
            self.views = []
        elif not self.tables:
            pairs, (src, tgt) = self.lexicon.pairs, (side.vocabulary.words for side in self.lexicon.sides)
            entries = zip(*(column.tolist() for column in (*split_keys(pairs.keys), pairs.values)))
            dictionary = [(src[row], tgt[column], count) for row, column, count in entries]
            self.views = [(view, self._for_view(Linker(self.settings, self.device))) for view in views_of(corpus)]
            for view, linker in self.views:
                linker.add_dictionary(view.dictionary(dictionary))
        for _, linker in self.views:
            linker.settings = self.settings

    def fit(
        self, corpus: EncodedBitext, stages: Stages | None = None
    ) -> tuple[AgreementTrainer, Sequence[AlignmentModel]]:
        """Trains, and returns the means to make the last pass over each shard."""
        trainer = AgreementTrainer(corpus, self.lexicon, stages)
        directions, self.tables = train_directions(trainer, self.settings, self.tables, self.hmm)
        self._lexicons.append(trainer.learned())
        self.history = [*self.history, *trainer.history]
        release_freed_memory()
        return trainer, directions

    def chooser(self, model: JointModel, sides: Sequence[WordEstimates], estimates: PairEstimates) -> LinkChooser:
        least = LEAST_VOTE if self.keeps_doubtful or (self.views and self.takes_votes) else self.least_link
        return LinkChooser(
            model, [side.traits() for side in sides], estimates.similarity, self.settings.link_rule, least
        )

    def _link_step(self, src: IndexedText, tgt: IndexedText, starts: Starts) -> list[BatchLinks]:
        vocabularies = Vocabulary.of(src), Vocabulary.of(tgt)
        src_ids, tgt_ids = (words.encode(text).to(self.device) for words, text in zip(vocabularies, (src, tgt)))
        slotted = SlottedCorpus.of(src_ids, tgt_ids)
        sides = [WordEstimates(*side) for side in zip(self.lexicon.sides, vocabularies)]
        estimates, first = PairEstimates.of(self.lexicon, sides, slotted.keys), hmms(self.hmm, sides, self.tables)
        last = models4(sides, first, self.tables) if "shifts" in self.tables[0] else first
        cells, words = estimates.cells(), (sides[0].table(), sides[1].table())
        rough, model = (JointModel(cells, words, (pair[0], pair[1])) for pair in (first, last))

        def expect(number: int, part: slice) -> tuple[PairBatch, Tensor, list[Expectation]]:
            """Fertility needs the links of a pass before."""
            batch, slots = slotted.part(number, part)
            before = agreed_links(rough.expect(batch, slots, None, learn=False))
            return batch, slots, model.expect(batch, slots, before, learn=False)

        return choose_all(slotted, self.chooser(model, sides, estimates), expect, starts)

    def link(self, src: IndexedText, tgt: IndexedText, starts: Starts) -> list[BatchLinks]:
        """Links a text without learning from it."""
        require(bool(self.tables), "the aligner has not been trained yet")
        pairs, places, lengths = _pieces((src.lines, tgt.lines))
        batches = []
        for step in steps_of(lengths.prod(0), _CELLS_PER_STEP):
            texts, firsts = [], []
            for text, first, place, length in zip((src, tgt), starts, places[:, step], lengths[:, step]):
                texts.append(
                    IndexedText(text.words, text.lines.slices(text.lines.offsets[pairs[step]] + place, length))
                )
                firsts.append(first[pairs[step]] + place.to(self.device))
            batches += self._link_step(texts[0], texts[1], (firsts[0], firsts[1]))
        return batches

    def state(self) -> State:
        return {
            "settings": asdict(self.settings),
            "lexicon": self.lexicon.state(),
            "positions": self.tables,
            "history": self.history,
            "views": [[view.state(), linker.state()] for view, linker in self.views],
            "hmm": {"subclass": subclass_name(self.hmm, Hmm), "null_probability": self.hmm.null_probability},
        }

    @classmethod
    def from_state(cls, state: State, hmm: Hmm | None = None) -> "Linker":
        lexicon = Lexicon.from_state(state["lexicon"])
        linker = cls(AlignSettings(**state["settings"]), lexicon.pairs.keys.device, hmm)
        linker.hmm = copy.copy(linker.hmm)
        linker.hmm.null_probability = state["hmm"]["null_probability"]
        linker._lexicons, linker.tables = [lexicon], state["positions"]
        linker.history = state["history"]
        linker.views = [
            (View.from_state(view), linker._for_view(cls.from_state(other))) for view, other in state["views"]
        ]
        # The CPU kernel indexes the jumps by class without checking.
        for tables, side in zip(linker.tables, lexicon.sides[::-1], strict=True):
            rows, columns = tables["jumps"].shape
            known = bool(((side.classes >= 0) & (side.classes < rows)).all())
            require(known and columns == 2 * MAX_JUMP + 1, "the jumps do not fit the word classes")
        return linker
