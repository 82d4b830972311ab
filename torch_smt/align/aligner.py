"""The word aligner that users call."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace

import torch
from torch import Tensor

from torch_smt.align.alignments import Alignments
from torch_smt.align.corpus_links import link_texts, train_and_link
from torch_smt.align.lexicon import LINKED
from torch_smt.align.linker import Linker
from torch_smt.align.settings import TOKENIZERS, AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.formats.word_list import LINKS_PER_ENTRY, entry_links
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.shelf import map_leaves
from torch_smt.runtime.stages import Stages
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.spans import SpanTokenizer
from torch_smt.text.tokenizer import warn_if_unspaced
from torch_smt.text.vocabulary import IndexedText, normalize, split_tokens

KIND = "aligner"

Pairs = Iterable[tuple[str, str]]


class Aligner:
    """Links the words of sentence pairs. Text is taken as tokenised unless `raw`."""

    def __init__(
        self,
        settings: AlignSettings | None = None,
        *,
        raw: bool = False,
        tokenizer: str = "auto",
        device: Device = "auto",
    ) -> None:
        """For raw Korean, the `tokenizer` is `morphemes` or `words`; `auto` takes the first if it is installed."""
        require(tokenizer in TOKENIZERS, f"tokenizer must be one of {', '.join(TOKENIZERS)}, not {tokenizer!r}")
        require(raw or tokenizer == "auto", "a tokenizer is for raw text")
        self._splitting = tokenizer
        self._linker = Linker(settings or AlignSettings(), resolve_device(device))
        self._tokenizers = [SpanTokenizer(raw), SpanTokenizer(raw)]

    @property
    def settings(self) -> AlignSettings:
        return self._linker.settings

    @settings.setter
    def settings(self, settings: AlignSettings) -> None:
        self._linker.settings = settings

    @property
    def raw(self) -> bool:
        return self._tokenizers[0].raw

    def _index(self, corpus: Bitext) -> tuple[IndexedText, IndexedText]:
        if not self.raw:
            warn_if_unspaced(corpus.src, "src")
            warn_if_unspaced(corpus.tgt, "tgt")
        src, tgt = self._tokenizers
        return IndexedText.of(corpus.src, src.tokenize), IndexedText.of(corpus.tgt, tgt.tokenize)

    def _dictionary_links(self, entries: Bitext) -> list[tuple[str, str, float]]:
        sides = [tokenizer.tokenize(side) for tokenizer, side in zip(self._tokenizers, (entries.src, entries.tgt))]
        split = ([split_tokens(normalize(side)) for side in entry] for entry in zip(*sides))
        return entry_links((src, tgt, LINKS_PER_ENTRY) for src, tgt in split)

    def train(
        self, corpus: Bitext | Pairs, *, dictionary: Bitext | Pairs = (), cache: FilePath | None = None
    ) -> Alignments:
        """Learn from a corpus, on top of all that was learned before, and return its alignments.

        `cache` is a folder that keeps the last pass, so that a rerun resumes.
        """
        corpus, linker = Bitext.of(corpus), self._linker
        if self.raw and not linker.tables:
            self._tokenizers = [SpanTokenizer.train(side, self._splitting) for side in (corpus.src, corpus.tgt)]
        texts = self._index(corpus)
        encoded = EncodedBitext.of(*texts, self.settings.max_length, torch.device("cpu"))
        linker.add_dictionary(self._dictionary_links(Bitext.of(dictionary)))
        known: list[Tensor | str] = []
        map_leaves(linker.state() if cache else None, Tensor | str, known.append)
        stages = Stages(cache, linker.device, [*encoded.content, *known])
        return Alignments(corpus, self._tokenizers, train_and_link(linker, encoded, texts, stages))

    def align(self, corpus: Bitext | Pairs) -> Alignments:
        """Align new pairs without learning from them. Unknown words are linked by stem, spelling and position."""
        corpus = Bitext.of(corpus)
        return Alignments(corpus, self._tokenizers, link_texts(self._linker, self._index(corpus)))

    def _soft(self, at_least: float) -> "Aligner":
        """A copy that gives as a link every cell whose mean posterior passes `at_least`."""
        aligner = copy(self)
        aligner._linker = copy(self._linker)
        aligner.settings, aligner._linker.least_link = replace(self.settings, link_rule=False), at_least
        return aligner

    def translations(self, *, reverse: bool = False, at_least: float = 1e-4) -> Iterator[tuple[str, str, float]]:
        """(src word, tgt word, P(tgt | src)), each word's best first. `reverse` gives (tgt, src, P(src | tgt))."""
        lexicon, turn = self._linker.lexicon, -1 if reverse else 1
        (given, made), (rows, columns) = lexicon.sides[::turn], split_keys(lexicon.pairs.keys)[::turn]
        shares = (lexicon.pairs.values / given.counts[rows, LINKED]).clamp(max=1)
        order = rank_in_groups(rows, shares)[0]
        order = order[shares[order] >= at_least]
        for row, column, share in zip(rows[order].tolist(), columns[order].tolist(), shares[order].tolist()):
            yield given.vocabulary.words[row], made.vocabulary.words[column], share

    def save(self, path: FilePath) -> None:
        require(bool(self._linker.tables), "the aligner has not been trained yet")
        write_checkpoint(
            path, KIND, {**self._linker.state(), "tokenizers": [side.state() for side in self._tokenizers]}
        )

    @classmethod
    def _from_state(cls, state: State) -> "Aligner":
        aligner = cls(device="cpu")
        aligner._linker = Linker.from_state(state)
        aligner._tokenizers = [SpanTokenizer.from_state(state["tokenizers"][side]) for side in (0, 1)]
        return aligner

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto") -> "Aligner":
        return read_checkpoint(path, {KIND: cls._from_state}, resolve_device(device))
