"""The aligner on ids: trains on a text and links it, or links a new one."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import torch
from torch import Tensor

from torch_smt.align.directions import PositionTables, hmms, models4, train_directions
from torch_smt.align.links import BatchLinks, LinkChooser, Links, TextLinks
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.checkpoint import State
from torch_smt.core.device import release_freed_memory
from torch_smt.core.errors import require
from torch_smt.core.parallel import map_batches
from torch_smt.core.progress import progress
from torch_smt.core.ragged import Ragged, spread, steps_of
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.base import Expectation
from torch_smt.models.estimates import Estimates
from torch_smt.models.hmm import MAX_JUMP
from torch_smt.models.joint import JointModel
from torch_smt.models.lexicon import Lexicon
from torch_smt.text.vocabulary import IndexedText, Vocabulary
from torch_smt.training.agreement import AgreementTrainer, agreed_links

Starts = tuple[Tensor, Tensor]
"""Each pair's first token in the whole text, on each side."""
_CELLS_PER_STEP = 2**25


def _choose_all(
    slotted: SlottedCorpus, chooser: LinkChooser, expect: Callable[[int], Sequence[Expectation]], starts: Starts
) -> list[BatchLinks]:
    def choose(number: int) -> BatchLinks:
        batch = slotted.batches[number]
        return chooser.choose(
            batch, slotted.slots[number], expect(number), (starts[0][batch.rows], starts[1][batch.rows])
        )

    count = len(slotted.batches)
    return list(progress(map_batches(choose, range(count), slotted.keys.device), "linking", count))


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


class Linker:
    def __init__(self, settings: AlignSettings, device: torch.device) -> None:
        self.settings, self.device = settings, device
        self.tables: PositionTables = []
        self._lexicons = [Lexicon.empty(device)]

    @property
    def lexicon(self) -> Lexicon:
        """Summed on first use, which a plain run of `align` never comes to."""
        while len(self._lexicons) > 1:
            self._lexicons[:2] = [self._lexicons[0].plus(self._lexicons[1])]
        return self._lexicons[0]

    def add_dictionary(self, links: Sequence[tuple[str, str, float]]) -> None:
        self._lexicons = [self.lexicon.with_links(links)]

    def fit(self, corpus: EncodedBitext) -> tuple[SlottedCorpus, LinkChooser, Callable[[int], Sequence[Expectation]]]:
        """Trains, and returns the means to make the last pass over each batch."""
        trainer = AgreementTrainer(corpus, self.lexicon)
        directions, self.tables = train_directions(trainer, self.settings, self.tables)
        self._lexicons.append(trainer.estimates.finish_training())
        model = trainer.model(directions)
        chooser = LinkChooser(model, trainer.estimates, self.settings.link_rule)
        release_freed_memory()
        return trainer.slotted, chooser, partial(trainer.expect, model, learn=False)

    def train(self, corpus: EncodedBitext, starts: Starts) -> list[BatchLinks]:
        return _choose_all(*self.fit(corpus), starts)

    def _link_step(self, src: IndexedText, tgt: IndexedText, starts: Starts) -> list[BatchLinks]:
        vocabularies = Vocabulary.of(src), Vocabulary.of(tgt)
        src_ids, tgt_ids = (words.encode(text).to(self.device) for words, text in zip(vocabularies, (src, tgt)))
        slotted = SlottedCorpus.of(src_ids, tgt_ids)
        estimates = Estimates(self.lexicon, *vocabularies, slotted.keys)
        words, first = (estimates.sides[0].table(), estimates.sides[1].table()), hmms(estimates.sides, self.tables)
        last = models4(estimates.sides, first, self.tables) if "shifts" in self.tables[0] else first
        rough, model = (JointModel(estimates.cells, words, (pair[0], pair[1])) for pair in (first, last))

        def expect(number: int) -> Sequence[Expectation]:
            """Fertility needs the links of a pass before."""
            cells = slotted.batches[number], slotted.slots[number]
            return model.expect(*cells, agreed_links(rough.expect(*cells, None, learn=False)), learn=False)

        return _choose_all(slotted, LinkChooser(model, estimates, self.settings.link_rule), expect, starts)

    def link(self, src: IndexedText, tgt: IndexedText, starts: Starts) -> list[BatchLinks]:
        """Links a text without learning from it."""
        require(bool(self.tables), "the aligner has not been trained yet")
        pairs, places, lengths = _pieces((src.lines, tgt.lines))
        found = []
        for step in steps_of(lengths.prod(0), _CELLS_PER_STEP):
            texts, firsts = [], []
            for text, first, place, length in zip((src, tgt), starts, places[:, step], lengths[:, step]):
                texts.append(
                    IndexedText(text.words, text.lines.slices(text.lines.offsets[pairs[step]] + place, length))
                )
                firsts.append(first[pairs[step]] + place.to(self.device))
            found += self._link_step(texts[0], texts[1], (firsts[0], firsts[1]))
        return found

    def state(self) -> State:
        return {"settings": asdict(self.settings), "lexicon": self.lexicon.state(), "positions": self.tables}

    @classmethod
    def from_state(cls, state: State) -> "Linker":
        lexicon = Lexicon.from_state(state["lexicon"])
        linker = cls(AlignSettings(**state["settings"]), lexicon.pairs.keys.device)
        linker._lexicons, linker.tables = [lexicon], state["positions"]
        # The CPU kernel indexes the jumps by class without checking.
        for tables, side in zip(linker.tables, lexicon.sides[::-1], strict=True):
            rows, columns = tables["jumps"].shape
            known = bool(((side.classes >= 0) & (side.classes < rows)).all())
            require(known and columns == 2 * MAX_JUMP + 1, "the jumps do not fit the word classes")
        return linker


def link_corpus(corpus: EncodedBitext, settings: AlignSettings | None = None) -> Links:
    """Trains a new aligner for these links alone."""
    offsets = corpus.src.offsets, corpus.tgt.offsets
    return TextLinks(Linker(settings or AlignSettings(), corpus.device).train(corpus, offsets), offsets).symmetric()
