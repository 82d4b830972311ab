"""The phrase aligner that users call: the system of Shin, Han and Choi (1996)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import torch
from torch import Tensor

from torch_smt.align.linker import Linker
from torch_smt.align.linking import train_and_link
from torch_smt.align.links import Links
from torch_smt.align.priors import cut_long_pairs
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.em import EM
from torch_smt.models.model1 import Model1
from torch_smt.phrase_align.alignments import PhraseAlignments
from torch_smt.phrase_align.analysis import Analyzer, TaggedLanguage, indexed_words
from torch_smt.phrase_align.settings import PhraseAlignSettings
from torch_smt.phrase_align.tag_model import PhrasePairs, TaggedPairs, TagModel
from torch_smt.phrase_align.tag_table import MOST_TAGS, TagTable, unpack
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import LineError, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance
from torch_smt.tensors.groups import is_winner, rank_in_groups, sum_by
from torch_smt.tensors.lookup import SparseTable, pair_keys, split_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.tagged import Token
from torch_smt.text.vocabulary import IndexedText, Vocabulary

KIND = "phrase aligner"
_SCORES_PER_BATCH = 2**20
_MODEL1_PASSES = 5
_LEAST_LINK = 0.1
"""A phrase pair should not cut even a doubtful link."""
_START_SHARE = 0.5
"""Of the word table after a pass. Alone, a few best alignments would leave most word pairs impossible for good."""
_FEWEST_LINKS_KEPT = 1e-3


class _Side(NamedTuple):
    """One side of a corpus that is being aligned."""

    tokens: list[list[Token]]
    words: IndexedText
    tags: Tensor  # [tokens]

    def places(self, is_chosen: Tensor) -> Tensor:
        """Returns the places, among all the tokens, of those of the chosen lines."""
        return is_chosen.repeat_interleave(self.words.lines.lengths).nonzero()[:, 0].to(self.tags.device)


class _Found(NamedTuple):
    """The best alignments of some lines, with the tokens numbered through the whole corpus."""

    pairs: PhrasePairs
    links: Tensor  # `pair_keys` of a src token and a tgt token
    weights: Tensor  # of each link in the word dictionary


def _new_linker(device: torch.device) -> Linker:
    return Linker(AlignSettings(pieces=False), device)


def _model1_counts(corpus: EncodedBitext, keys: Tensor) -> Tensor:
    trainer = EM(corpus.swapped(), smoothing=0)
    trainer.train(Model1(), _MODEL1_PASSES)
    src, tgt = split_keys(keys)
    return trainer.table.words.get(tgt, src) * trainer.table.tgt_counts[src]


def _analyzed(analyzer: Analyzer, lines: Sequence[str], side: str) -> list[list[Token]]:
    try:
        return analyzer.analyze(lines)
    except LineError as error:
        raise LineError(str(error), side) from None


def _best_alignments(model: TagModel, src_places: Tensor, tgt_places: Tensor) -> _Found:
    """The places say where in the whole corpus each of the model's tokens stands."""
    pairs = model.align()
    pairs = pairs[pairs.best & (pairs.tgt_length > 0)]
    inner = model.inner_links(pairs)
    src, tgt = split_keys(inner.keys)
    is_link = is_winner(pair_keys(inner.pair, tgt), inner.ratios) & (inner.ratios > 1)
    # An article that goes with a noun is linked to it, but is not its translation.
    weights = inner.posteriors * is_winner(src, inner.ratios)
    if model.text.links:
        weights *= model.text.links.get(src, tgt)
    pairs = replace(pairs, src_start=src_places[pairs.src_start], tgt_start=tgt_places[pairs.tgt_start])
    return _Found(pairs, pair_keys(src_places[src], tgt_places[tgt])[is_link], weights[is_link])


def _joined(corpus: Bitext, src: _Side, tgt: _Side, parts: Sequence[_Found], device: torch.device) -> PhraseAlignments:
    src_vocabulary = Vocabulary.of(src.words)
    tgt_vocabulary = Vocabulary.of(tgt.words)
    src_ids = src_vocabulary.encode(src.words).to(device)
    tgt_ids = tgt_vocabulary.encode(tgt.words).to(device)
    ids = EncodedBitext(src_ids, tgt_ids, src_vocabulary, tgt_vocabulary, torch.arange(len(corpus)))
    none = torch.zeros(0, dtype=torch.long, device=device)
    keys = torch.cat([none, *(part.links for part in parts)])
    weights = torch.cat([none.float(), *(part.weights for part in parts)])
    pairs = PhrasePairs.cat([part.pairs for part in parts], device)
    return PhraseAlignments(corpus, src.tokens, tgt.tokens, ids, pairs, Links.sorted(keys, weights))


class PhraseAligner(Movable):
    """Links phrases, known by their tags, and the words inside them.

    Args:
        pretokenized: spaces separate the tokens. Otherwise the text is raw, or tagged.

    Attributes:
        settings: its `PhraseAlignSettings`.
        provenance: its settings and the digests of its corpus.
    """

    def __init__(
        self, settings: PhraseAlignSettings | None = None, *, pretokenized: bool = False, device: Device = "auto"
    ) -> None:
        self.settings = settings or PhraseAlignSettings()
        self._pretokenized = pretokenized
        self.linker = _new_linker(resolve_device(device))
        self.sides: list[TaggedLanguage] = []
        self.provenance = Provenance()

    def _tagged_pairs(
        self, src: Ragged, tgt: Ragged, src_tags: Tensor, tgt_tags: Tensor, links: Links | None
    ) -> TaggedPairs:
        cells = _SCORES_PER_BATCH // self.settings.phrase_length**2 // max(1, self.settings.alignments // 16)
        slotted = SlottedCorpus.of(src, tgt, cells if src.device.type == "cpu" else 64 * cells)
        table = SparseTable(links.keys, links.probabilities) if links else None
        return TaggedPairs((src, tgt), (src.with_values(src_tags), tgt.with_values(tgt_tags)), slotted, table)

    def _model(self, text: TaggedPairs, word_counts: Tensor) -> TagModel:
        tgt_counts = self.sides[1].counts
        tgt_frequencies = tgt_counts.clamp(min=1) / tgt_counts.sum()
        return TagModel(text, word_counts, self.sides[0].counts, tgt_frequencies, self._tags, self.settings)

    def _fit(self, corpus: EncodedBitext, src_tags: Tensor, tgt_tags: Tensor) -> TagModel:
        """Learns both tables, and returns the model of the training text."""
        # 1. The word table starts from the word aligner or from Model 1, and the tag table starts empty.
        self.linker = _new_linker(corpus.device)
        links = None
        if self.settings.start == "aligner":
            self.linker.least_link = _LEAST_LINK
            links = train_and_link(self.linker, corpus).joined()
        text = self._tagged_pairs(corpus.src, corpus.tgt, src_tags, tgt_tags, links)
        keys = text.slotted.keys
        start = self.linker.lexicon.pairs.get(*split_keys(keys)) if links else _model1_counts(corpus, keys)
        frequencies = torch.bincount(tgt_tags, minlength=MOST_TAGS) + 0.1
        self._tags = TagTable.counted(keys[:0], keys[:0], start[:0], frequencies / frequencies.sum())

        # 2. Each pass counts both again.
        model = self._model(text, start)
        for number in range(1, self.settings.passes + 1):
            word_counts, self._tags = model.expected_counts()
            model = self._model(text, torch.lerp(word_counts, start, _START_SHARE))
            log.info(f"phrases, pass {number}: {len(self._tags.counts):,} pairs of tag sequences")
        self.word_counts = SparseTable(keys, model.counts).filtered(model.counts >= _FEWEST_LINKS_KEPT)
        return model

    def _side(self, number: int, tokens: list[list[Token]], words: IndexedText) -> _Side:
        language = self.sides[number]
        return _Side(tokens, words, language.tag_ids(tokens, language.words.encode(words).to(self.linker.device)))

    def _align_new(self, src: _Side, tgt: _Side, is_new: Tensor) -> list[_Found]:
        """Aligns those of the chosen pairs that have two sides, with the tables as they are."""
        is_new = is_new & (src.words.lines.lengths > 0) & (tgt.words.lines.lengths > 0)
        if not bool(is_new.any()):
            return []
        device = self.linker.device
        rows = is_new.nonzero()[:, 0]
        src_lines, tgt_lines = cut_long_pairs(src.words.select(rows).lines, tgt.words.select(rows).lines)
        src_text = IndexedText(src.words.words, src_lines)
        tgt_text = IndexedText(tgt.words.words, tgt_lines)
        src_ids = self.sides[0].words.encode(src_text).to(device)
        tgt_ids = self.sides[1].words.encode(tgt_text).to(device)
        links = None
        if self.linker.tables:
            self.linker.least_link = _LEAST_LINK
            batches = self.linker.link(src_text, tgt_text, (src_ids.offsets, tgt_ids.offsets))
            links = Links.joined([batch.links for batch in batches], device)
        src_places = src.places(is_new)
        tgt_places = tgt.places(is_new)
        text = self._tagged_pairs(src_ids, tgt_ids, src.tags[src_places], tgt.tags[tgt_places], links)
        model = self._model(text, self.word_counts.get(*split_keys(text.slotted.keys)))
        return [_best_alignments(model, src_places, tgt_places)]

    def train(self, corpus: Bitext | Iterable[tuple[str, str]]) -> PhraseAlignments:
        """Learn from a corpus, afresh, and return its alignments."""
        corpus = Bitext.of(corpus)
        settings = self.settings
        self.provenance = Provenance(settings=asdict(settings), data=corpus.digests("corpus"))

        # 1. Tag each side, and number its words and tags.
        src_analyzer = Analyzer.train(corpus.src, settings.src_tagger, self._pretokenized, "src")
        tgt_analyzer = Analyzer.train(corpus.tgt, settings.tgt_tagger, self._pretokenized, "tgt")
        src_tokens = _analyzed(src_analyzer, corpus.src, "src")
        tgt_tokens = _analyzed(tgt_analyzer, corpus.tgt, "tgt")
        src_words = indexed_words(src_tokens)
        tgt_words = indexed_words(tgt_tokens)
        encoded = EncodedBitext.of(src_words, tgt_words, MAX_LENGTH, self.linker.device, place=corpus.place)
        self.sides = [
            TaggedLanguage.learn(src_analyzer, src_tokens, encoded.src, encoded.src_vocabulary, settings.classes),
            TaggedLanguage.learn(tgt_analyzer, tgt_tokens, encoded.tgt, encoded.tgt_vocabulary, settings.classes),
        ]
        src = self._side(0, src_tokens, src_words)
        tgt = self._side(1, tgt_tokens, tgt_words)

        # 2. Train. A pair that is too long to train on is aligned afterwards, as a new one is.
        is_learned = torch.zeros(len(corpus), dtype=torch.bool).index_fill_(0, encoded.rows, True)
        src_places = src.places(is_learned)
        tgt_places = tgt.places(is_learned)
        model = self._fit(encoded, src.tags[src_places], tgt.tags[tgt_places])
        parts = [_best_alignments(model, src_places, tgt_places), *self._align_new(src, tgt, ~is_learned)]
        return _joined(corpus, src, tgt, parts, self.linker.device)

    def _require_trained(self) -> None:
        require(bool(self.sides), "the phrase aligner has not been trained yet")

    def align(self, corpus: Bitext | Iterable[tuple[str, str]]) -> PhraseAlignments:
        """Align new pairs, raw or tagged as the training text was, without learning from them."""
        self._require_trained()
        corpus = Bitext.of(corpus)
        src_tokens = _analyzed(self.sides[0].analyzer, corpus.src, "src")
        tgt_tokens = _analyzed(self.sides[1].analyzer, corpus.tgt, "tgt")
        src = self._side(0, src_tokens, indexed_words(src_tokens))
        tgt = self._side(1, tgt_tokens, indexed_words(tgt_tokens))
        parts = self._align_new(src, tgt, torch.ones(len(corpus), dtype=torch.bool))
        return _joined(corpus, src, tgt, parts, self.linker.device)

    def tag_table(self) -> Iterator[tuple[str, str, float, float]]:
        """(src tags, tgt tags, the share of the src tags' count, that count), best first. No tgt tag is no phrase."""
        self._require_trained()
        table = self._tags
        sequences, sequence = table.src.unique(return_inverse=True)
        totals = sum_by(sequence, table.counts, len(sequences))
        ranks = totals.argsort(descending=True, stable=True).argsort()  # of the src sequences, commonest first
        order = rank_in_groups(ranks[sequence], table.counts)[0]
        columns = table.src, table.tgt, table.counts / totals[sequence], table.counts
        for src, tgt, share, count in zip(*(column[order].tolist() for column in columns)):
            src_tags = " ".join(map(self.sides[0].tag_name, unpack(src)))
            tgt_tags = " ".join(map(self.sides[1].tag_name, unpack(tgt)))
            yield src_tags, tgt_tags, share, count

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        self._require_trained()
        state = {
            "settings": asdict(self.settings),
            "provenance": asdict(self.provenance),
            "languages": [language.state() for language in self.sides],
            "linker": self.linker.state() if self.linker.tables else None,
            "words": [self.word_counts.keys, self.word_counts.values],
            "tags": [self._tags.src, self._tags.tgt, self._tags.counts, self._tags.frequencies],
        }
        write_checkpoint(path, KIND, state)

    @classmethod
    def from_state(cls, state: State) -> "PhraseAligner":
        sides = [TaggedLanguage.from_state(state["languages"][side]) for side in (0, 1)]
        word_counts = SparseTable(*state["words"])
        pretokenized = sides[0].analyzer.tokenizer.pretokenized
        aligner = cls(PhraseAlignSettings(**state["settings"]), pretokenized=pretokenized, device="cpu")
        aligner.sides = sides
        aligner.word_counts = word_counts
        aligner._tags = TagTable(*state["tags"])
        aligner.provenance = Provenance(**state["provenance"])
        aligner.linker = Linker.from_state(state["linker"]) if state["linker"] else _new_linker(word_counts.keys.device)
        return aligner

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto") -> "PhraseAligner":
        """Reads a checkpoint."""
        return read_checkpoint(path, {KIND: cls.from_state}, resolve_device(device))
