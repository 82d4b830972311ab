"""The word aligner that users call."""

from collections.abc import Iterator
from copy import copy
from dataclasses import asdict, replace
from functools import partial

import torch
from torch import Tensor

from torch_smt.align.alignments import Alignments
from torch_smt.align.lexicon import LINKED
from torch_smt.align.linker import Linker
from torch_smt.align.linking import link_texts, train_and_link
from torch_smt.align.settings import TOKENIZERS, AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import Pairs
from torch_smt.formats.word_list import LINKS_PER_ENTRY, entry_links
from torch_smt.models.base import require_subclass
from torch_smt.models.hmm import Hmm
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.provenance import Provenance
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.version import __version__
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.tokenizer import Tokenizer, warn_if_unspaced
from torch_smt.text.vocabulary import IndexedText, normalize, split_tokens

KIND = "aligner"


class Aligner(Movable):
    """Links the words of sentence pairs.

    Args:
        raw: the text is not tokenised yet.
        tokenizer: for raw Korean, `morphemes` or `words`; `auto` takes the first if it is installed.
        hmm: an `Hmm` with other parameters, or a subclass. Each direction trains a copy, with induced word classes.

    Attributes:
        provenance: its settings and the digests of what it was trained on.
    """

    def __init__(
        self,
        settings: AlignSettings | None = None,
        *,
        raw: bool = False,
        tokenizer: str = "auto",
        device: Device = "auto",
        hmm: Hmm | None = None,
    ) -> None:
        require(hmm is None or (isinstance(hmm, Hmm) and hmm.classes is None), "hmm must be an Hmm with no classes")
        self.provenance = Provenance()
        require(tokenizer in TOKENIZERS, f"tokenizer must be one of {', '.join(TOKENIZERS)}, not {tokenizer!r}")
        require(raw or tokenizer == "auto", "a tokenizer is for raw text")
        self._splitting = tokenizer
        self.linker = Linker(settings or AlignSettings(), resolve_device(device), hmm)
        self._tokenizers = [Tokenizer.untrained() if raw else Tokenizer()] * 2

    @property
    def settings(self) -> AlignSettings:
        """Its `AlignSettings`. Assign others to change later training."""
        return self.linker.settings

    @settings.setter
    def settings(self, settings: AlignSettings) -> None:
        self.linker.settings = settings

    @property
    def raw(self) -> bool:
        """Whether it takes text that is not tokenised."""
        return not self._tokenizers[0].pretokenized

    def _index(self, corpus: Bitext) -> tuple[IndexedText, IndexedText]:
        if not self.raw:
            warn_if_unspaced(corpus.src, "src")
            warn_if_unspaced(corpus.tgt, "tgt")
        src, tgt = self._tokenizers
        return IndexedText.by_all_workers(corpus.src, src.plain_forms), IndexedText.by_all_workers(
            corpus.tgt, tgt.plain_forms
        )

    def _dictionary_links(self, entries: Bitext) -> list[tuple[str, str, float]]:
        sides = [tokenizer.plain_forms(side) for tokenizer, side in zip(self._tokenizers, (entries.src, entries.tgt))]
        split = ([split_tokens(normalize(side)) for side in entry] for entry in zip(*sides))
        return entry_links((src, tgt, LINKS_PER_ENTRY) for src, tgt in split)

    def train(self, corpus: Pairs, *, dictionary: Pairs = (), cache: FilePath | None = None) -> Alignments:
        """Learn from a corpus, on top of all that was learned before, and return its alignments.

        `cache` is a folder that keeps the last pass, so that a rerun resumes.
        """
        corpus, linker = Bitext.of(corpus), self.linker
        if self.raw and not linker.tables:
            self._tokenizers = [Tokenizer.train_to_split(side, self._splitting) for side in (corpus.src, corpus.tgt)]
        texts = self._index(corpus)
        encoded = EncodedBitext.of(*texts, self.settings.max_length, torch.device("cpu"))
        linker.add_dictionary(self._dictionary_links(Bitext.of(dictionary)))
        stages = Stages(cache, linker.device, encoded.content, linker.state() if cache else None)
        name = f"corpus {len(self.provenance.data) // 2 + 1}" if linker.tables else "corpus"
        self.provenance = replace(self.provenance, version=__version__).plus(
            asdict(self.settings), corpus.digests(name)
        )
        return Alignments(corpus, self._tokenizers, train_and_link(linker, encoded, texts, stages))

    def align(self, corpus: Pairs) -> Alignments:
        """Align new pairs without learning from them. Unknown words are linked by stem, spelling and position."""
        corpus = Bitext.of(corpus)
        return Alignments(corpus, self._tokenizers, link_texts(self.linker, self._index(corpus)))

    def posteriors(self, pairs: Pairs) -> Tensor:
        """[batch, src, tgt] the probability of each link, as the mean of the two directions' posteriors.

        It is padded with 0, and lies on the aligner's device. Its axes count the tokens that `align` gives.

        Raises:
            SmtError: if the aligner has not been trained.
        """
        linker, texts = copy(self.linker), self._index(Bitext.of(pairs))
        linker.settings, linker.least_link = replace(self.settings, link_rule=False), 0.0
        links = link_texts(linker, texts).joined()
        src, tgt = links.by_line(texts[0].lines.offsets.to(linker.device), texts[1].lines.offsets.to(linker.device))
        width, height = (max(text.lines.lengths.tolist(), default=0) for text in texts)
        cells = torch.repeat_interleave(src.lengths), src.values, tgt.values
        return links.probabilities.new_zeros(len(src), width, height).index_put_(cells, links.probabilities)

    @property
    def jumps(self) -> tuple[Tensor, Tensor]:
        """The HMMs' `jumps`: over the tgt words, and over the src words."""
        require(bool(self.linker.tables), "the aligner has not been trained yet")
        return self.linker.tables[0]["jumps"], self.linker.tables[1]["jumps"]

    def translations(self, *, reverse: bool = False, at_least: float = 1e-4) -> Iterator[tuple[str, str, float]]:
        """(src word, tgt word, P(tgt | src)), each word's best first. `reverse` gives (tgt, src, P(src | tgt))."""
        lexicon, turn = self.linker.lexicon, -1 if reverse else 1
        (conditioning, generated), (rows, columns) = lexicon.sides[::turn], split_keys(lexicon.pairs.keys)[::turn]
        shares = (lexicon.pairs.values / conditioning.counts[rows, LINKED]).clamp(max=1)
        order = rank_in_groups(rows, shares)[0]
        order = order[shares[order] >= at_least]
        for row, column, share in zip(rows[order].tolist(), columns[order].tolist(), shares[order].tolist()):
            yield conditioning.vocabulary.words[row], generated.vocabulary.words[column], share

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        require(bool(self.linker.tables), "the aligner has not been trained yet")
        tokenizers = [side.state() for side in self._tokenizers]
        write_checkpoint(
            path, KIND, {**self.linker.state(), "tokenizers": tokenizers, "provenance": asdict(self.provenance)}
        )

    @classmethod
    def from_state(cls, state: State, hmm: Hmm | None = None) -> "Aligner":
        require_subclass(state["hmm"]["subclass"], hmm, "Aligner.load(hmm=...)")
        aligner = cls(device="cpu")
        aligner.linker, aligner.provenance = Linker.from_state(state, hmm), Provenance(**state["provenance"])
        aligner._tokenizers = [Tokenizer.from_state(state["tokenizers"][side]) for side in (0, 1)]
        return aligner

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto", hmm: Hmm | None = None) -> "Aligner":
        """Reads a checkpoint. It holds no code, so a subclass of `Hmm` that it was trained with must be given again."""
        return read_checkpoint(path, {KIND: partial(cls.from_state, hmm=hmm)}, resolve_device(device))
