"""The aligner on ids: all that it has learned, its training, and its links for a text that it does not learn from."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import asdict

import torch
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer, agreed_links
from torch_smt.align.directions import PositionTables, has_model4, hmms, models4, train_directions
from torch_smt.align.estimates import PairEstimates, WordEstimates
from torch_smt.align.joint import Cells, JointModel, Posteriors
from torch_smt.align.lexicon import Lexicon, WordLinks
from torch_smt.align.link_rule import LinkChooser, LinkRule
from torch_smt.align.links import BatchLinks
from torch_smt.align.priors import Priors, cut_long_pairs
from torch_smt.align.settings import AlignSettings
from torch_smt.align.views import LEAST_VOTE, View, is_small, views_of
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import AlignmentModel, subclass_name
from torch_smt.models.hmm import MAX_JUMP, Hmm
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import release_freed_memory
from torch_smt.runtime.errors import require
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.ragged import steps_of
from torch_smt.text.vocabulary import IndexedText, Vocabulary

Starts = tuple[Tensor, Tensor]
"""Each pair's first token in the whole text, on each side."""

_CELLS_PER_STEP = 2**25


def choose_all(
    slotted: SlottedCorpus, chooser: LinkChooser, expect: Callable[[int, slice], Posteriors], starts: Starts
) -> list[BatchLinks]:
    """Links every batch. `expect(number of a batch, some of its pairs)` runs the last E-step."""

    def choose(number: int, pairs: slice) -> BatchLinks:
        posteriors = expect(number, pairs)
        rows = posteriors.cells.batch.rows
        return chooser.choose(posteriors, (starts[0][rows], starts[1][rows]))

    return list(slotted.sweep(choose, "linking"))


class Linker(Movable):
    """The aligner's model.

    Attributes:
        least_link: the probability that a link needs, if not the usual one.
        keeps_doubtful: give links below the usual probability too, for the caller to choose among.
        own_rule: a link rule that was fitted to the user's gold links, if any was.
        tables: each direction's position tables; empty before training.
        history: each pass's model, and the share of the words that its directions agreed on.
        views: other ways to write the words, each with its own linker. They vote on the links.
    """

    def __init__(self, settings: AlignSettings, device: torch.device, hmm: Hmm | None = None) -> None:
        self.settings = settings
        self.device = device
        self.hmm = hmm or Hmm()
        self.least_link: float | None = None
        self.keeps_doubtful = False
        self.own_rule: LinkRule | None = None
        self.tables: PositionTables = []
        self.history: list[tuple[str, float]] = []
        self.views: list[tuple[View, Linker]] = []
        self._lexicons = [Lexicon.empty(device)]

    @property
    def lexicon(self) -> Lexicon:
        """All that it has counted. The trainings are summed on first use, which a plain `align` never comes to."""
        while len(self._lexicons) > 1:
            first, second, *rest = self._lexicons
            self._lexicons = [first.plus(second), *rest]
        return self._lexicons[0]

    @property
    def size(self) -> int:
        """About how many pairs of words it has counted."""
        return sum(len(lexicon.pairs.keys) for lexicon in self._lexicons)

    def add_dictionary(self, entries: WordLinks) -> None:
        self._lexicons = [self.lexicon.with_links(entries)]
        for view, linker in self.views:
            linker.add_dictionary(view.dictionary(entries))

    @property
    def takes_votes(self) -> bool:
        return self.settings.pieces and self.settings.link_rule and self.least_link is None

    def _add_view(self, view: View, linker: "Linker") -> None:
        linker.least_link = LEAST_VOTE
        linker.hmm = self.hmm
        self.views.append((view, linker))

    def choose_views(self, corpus: EncodedBitext) -> None:
        """Is called before training. Only the first corpus can bring views, and a large one ends them."""
        if not (self.takes_votes and is_small(corpus)):
            self.views = []
        elif not self.tables:
            dictionary = self.lexicon.entries()  # before training, it holds nothing else
            self.views = []
            for view in views_of(corpus):
                linker = Linker(self.settings, self.device)
                linker.add_dictionary(view.dictionary(dictionary))
                self._add_view(view, linker)
        for _, linker in self.views:
            linker.settings = self.settings
            linker.own_rule = self.own_rule

    def use_rule(self, rule: LinkRule | None) -> None:
        self.own_rule = rule
        for _, linker in self.views:
            linker.own_rule = rule

    def fit(
        self, corpus: EncodedBitext, stages: Stages | None = None, priors: Priors | None = None
    ) -> tuple[AgreementTrainer, Sequence[AlignmentModel]]:
        """Trains, and returns the trainer and the two directions, for a last pass that links the corpus."""
        trainer = AgreementTrainer(corpus, self.lexicon, stages, priors)
        directions, self.tables = train_directions(trainer, self.settings, self.tables, self.hmm)
        self._lexicons.append(trainer.learned())
        self.history = [*self.history, *trainer.history]
        release_freed_memory()
        return trainer, directions

    def chooser(
        self, model: JointModel, sides: Sequence[WordEstimates], estimates: PairEstimates, priors: Priors | None = None
    ) -> LinkChooser:
        is_one_vote = bool(self.views) and self.takes_votes
        threshold = LEAST_VOTE if self.keeps_doubtful or is_one_vote else self.least_link
        traits = [side.traits() for side in sides]
        return LinkChooser(
            model, traits, estimates.similarity, self.settings.link_rule, threshold, priors, self.own_rule
        )

    def link(
        self, src: IndexedText, tgt: IndexedText, starts: Starts, priors: Priors | None = None
    ) -> list[BatchLinks]:
        """Links a text without learning from it."""
        require(bool(self.tables), "the aligner has not been trained yet")

        # 1. Cut the long pairs, and leave out the parts with an empty side.
        src_parts, tgt_parts = cut_long_pairs(src.lines, tgt.lines)
        parts = ((src_parts.lengths > 0) & (tgt_parts.lengths > 0)).nonzero()[:, 0]
        part_priors = priors.cut() if priors else None
        pairs = torch.searchsorted(src.lines.offsets, src_parts.offsets[parts], right=True) - 1

        # 2. Find where each part starts in the whole text.
        src_starts = starts[0][pairs] + (src_parts.offsets[parts] - src.lines.offsets[pairs]).to(self.device)
        tgt_starts = starts[1][pairs] + (tgt_parts.offsets[parts] - tgt.lines.offsets[pairs]).to(self.device)

        # 3. Link them, so many cells at a time.
        batches = []
        for step in steps_of(src_parts.lengths[parts] * tgt_parts.lengths[parts], _CELLS_PER_STEP):
            batches += self._link_short_pairs(
                IndexedText(src.words, src_parts.select(parts[step])),
                IndexedText(tgt.words, tgt_parts.select(parts[step])),
                (src_starts[step], tgt_starts[step]),
                part_priors.select(parts[step]) if part_priors else None,
            )
        return batches

    def _link_short_pairs(
        self, src: IndexedText, tgt: IndexedText, starts: Starts, priors: Priors | None
    ) -> list[BatchLinks]:
        # 1. Look this text's words and pairs of words up in the lexicon.
        src_words, tgt_words = Vocabulary.of(src), Vocabulary.of(tgt)
        slotted = SlottedCorpus.of(src_words.encode(src).to(self.device), tgt_words.encode(tgt).to(self.device))
        sides = WordEstimates(self.lexicon.sides[0], src_words), WordEstimates(self.lexicon.sides[1], tgt_words)
        estimates = PairEstimates.of(self.lexicon, sides, slotted.keys)
        slot_counts = estimates.slot_counts()
        word_tables = sides[0].table(), sides[1].table()

        # 2. Fertility needs the links of a pass before, so the HMMs make a rough one.
        starters = hmms(self.hmm, sides, self.tables)
        directions = models4(sides, starters, self.tables) if has_model4(self.tables) else starters
        rough_model = JointModel(slot_counts, word_tables, (starters[0], starters[1]))
        model = JointModel(slot_counts, word_tables, (directions[0], directions[1]))

        def expect(number: int, pairs: slice) -> Posteriors:
            batch, slots = slotted.part(number, pairs)
            prior = priors.prior_of(batch) if priors else None
            rough_links = agreed_links(rough_model.expect(Cells(batch, slots, prior=prior), learn=False))
            return model.expect(Cells(batch, slots, rough_links, prior=prior), learn=False)

        return choose_all(slotted, self.chooser(model, sides, estimates, priors), expect, starts)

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
        # The CPU kernel indexes the jumps by class without checking.
        for tables, given in zip(state["positions"], reversed(lexicon.sides), strict=True):
            rows, columns = tables["jumps"].shape
            classes_fit = bool(((given.classes >= 0) & (given.classes < rows)).all())
            require(classes_fit and columns == 2 * MAX_JUMP + 1, "the jumps do not fit the word classes")

        template = copy.copy(hmm) if hmm else Hmm()
        template.null_probability = state["hmm"]["null_probability"]
        linker = cls(AlignSettings(**state["settings"]), lexicon.pairs.keys.device, template)
        linker._lexicons = [lexicon]
        linker.tables = state["positions"]
        linker.history = state["history"]
        for view, view_linker in state["views"]:
            linker._add_view(View.from_state(view), cls.from_state(view_linker))
        return linker
