"""The phrase aligner that users call: the system of Shin, Han and Choi (1996)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace

import torch
from torch import Tensor

from torch_smt.align.linker import Linker, cut_long_pairs
from torch_smt.align.linking import train_and_link
from torch_smt.align.links import Links
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.models.em import EM
from torch_smt.models.model1 import Model1
from torch_smt.phrase_align.alignments import PhraseAlignments
from torch_smt.phrase_align.analysis import Analyzer
from torch_smt.phrase_align.settings import PhraseAlignSettings
from torch_smt.phrase_align.tag_model import PhrasePairs, TaggedPairs, TagModel
from torch_smt.phrase_align.tag_table import MOST_TAGS, TagTable, unpack
from torch_smt.phrase_align.tagged_language import TaggedLanguage, index_tokens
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


def _model1_counts(corpus: EncodedBitext, keys: Tensor) -> Tensor:
    trainer, (src, tgt) = EM(corpus.swapped(), smoothing=0), split_keys(keys)
    trainer.train(Model1(), _MODEL1_PASSES)
    return trainer.table.words.get(tgt, src) * trainer.table.tgt_counts[src]


def _best_alignment(model: TagModel, tokens: Sequence[Tensor]) -> tuple[PhrasePairs, Tensor, Tensor]:
    """Its pairs, its links and their weights in the dictionary. `tokens` renumber each side's."""
    pairs = model.align()
    pairs = pairs[pairs.best & (pairs.tgt_length > 0)]
    inner = model.inner_links(pairs)
    src, tgt = split_keys(inner.keys)
    linked = is_winner(pair_keys(inner.pair, tgt), inner.ratios) & (inner.ratios > 1)
    # An article that goes with a noun is linked to it, but is not its translation.
    weights = inner.posteriors * is_winner(src, inner.ratios)
    if model.text.links:
        weights *= model.text.links.get(src, tgt)
    moved = replace(pairs, src_start=tokens[0][pairs.src_start], tgt_start=tokens[1][pairs.tgt_start])
    return moved, pair_keys(tokens[0][src], tokens[1][tgt])[linked], weights[linked]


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
        self.settings, self._pretokenized = settings or PhraseAlignSettings(), pretokenized
        self.linker = Linker(AlignSettings(pieces=False), resolve_device(device))
        self.sides: list[TaggedLanguage] = []
        self.provenance = Provenance()

    def _analyze(self, analyzers: Sequence[Analyzer], corpus: Bitext) -> list[list[list[Token]]]:
        analyzed = []
        for side, analyzer, lines in zip(("src", "tgt"), analyzers, (corpus.src, corpus.tgt)):
            try:
                analyzed.append(analyzer.analyze(lines))
            except LineError as error:
                raise LineError(str(error), side) from None
        return analyzed

    def _tagged(self, words: Sequence[Ragged], tags: Sequence[Tensor], links: Links | None) -> TaggedPairs:
        cells = _SCORES_PER_BATCH // self.settings.phrase_length**2 // max(1, self.settings.alignments // 16)
        slotted = SlottedCorpus.of(words[0], words[1], cells if words[0].device.type == "cpu" else 64 * cells)
        table = SparseTable(links.keys, links.probabilities) if links else None
        return TaggedPairs(
            (words[0], words[1]), (words[0].with_values(tags[0]), words[1].with_values(tags[1])), slotted, table
        )

    def _model(self, text: TaggedPairs, counts: Tensor) -> TagModel:
        src, tgt = (language.counts for language in self.sides)
        return TagModel(text, counts, src, tgt.clamp(min=1) / tgt.sum(), self._tags, self.settings)

    def _fit(self, corpus: EncodedBitext, tags: Sequence[Tensor]) -> TagModel:
        links = None
        self.linker = Linker(AlignSettings(pieces=False), corpus.device)
        if self.settings.start == "aligner":
            self.linker.least_link = _LEAST_LINK
            links = train_and_link(self.linker, corpus).joined()
        text = self._tagged((corpus.src, corpus.tgt), tags, links)
        keys = text.slotted.keys
        start = self.linker.lexicon.pairs.get(*split_keys(keys)) if links else _model1_counts(corpus, keys)
        frequencies = torch.bincount(tags[1], minlength=MOST_TAGS) + 0.1
        self._tags = TagTable.counted(keys[:0], keys[:0], start[:0], frequencies / frequencies.sum())
        model = self._model(text, start)
        for number in range(1, self.settings.passes + 1):
            counts, self._tags = model.expected_counts()
            model = self._model(text, torch.lerp(counts, start, _START_SHARE))
            log.info(f"phrases, pass {number}: {len(self._tags.counts):,} pairs of tag sequences")
        self.word_counts = SparseTable(keys, model.counts).filtered(model.counts >= _FEWEST_LINKS_KEPT)
        return model

    def _apply(self, texts: Sequence[IndexedText], tags: Sequence[Tensor]) -> TagModel:
        device = self.linker.device
        texts = [
            IndexedText(text.words, cut) for text, cut in zip(texts, cut_long_pairs(texts[0].lines, texts[1].lines))
        ]
        words = [language.words.encode(text).to(device) for language, text in zip(self.sides, texts)]
        offsets, links = (words[0].offsets, words[1].offsets), None
        if self.linker.tables:
            self.linker.least_link = _LEAST_LINK
            links = Links.joined([batch.links for batch in self.linker.link(texts[0], texts[1], offsets)], device)
        text = self._tagged(words, tags, links)
        return self._model(text, self.word_counts.get(*split_keys(text.slotted.keys)))

    def _run(self, corpus: Bitext, analyzers: Sequence[Analyzer], trains: bool) -> PhraseAlignments:
        device, analyzed = self.linker.device, self._analyze(analyzers, corpus)
        texts = [index_tokens(lines, "form") for lines in analyzed]
        new = torch.ones(len(corpus), dtype=torch.bool)
        if trains:
            encoded = EncodedBitext.of(texts[0], texts[1], MAX_LENGTH, device, place=corpus.place)
            sides = (encoded.src, encoded.src_vocabulary), (encoded.tgt, encoded.tgt_vocabulary)
            self.sides = [
                TaggedLanguage.learn(analyzers[n], analyzed[n], *sides[n], self.settings.classes) for n in (0, 1)
            ]
            new[encoded.rows] = False
        tags = [
            language.tag_ids(lines, language.words.encode(text).to(device))
            for language, lines, text in zip(self.sides, analyzed, texts)
        ]

        def tokens_of(rows: Tensor) -> list[Tensor]:
            return [rows.repeat_interleave(text.lines.lengths).nonzero()[:, 0].to(device) for text in texts]

        parts = []
        if trains:
            tokens = tokens_of(~new)
            parts.append(_best_alignment(self._fit(encoded, [side[n] for side, n in zip(tags, tokens)]), tokens))
        new &= (texts[0].lines.lengths > 0) & (texts[1].lines.lengths > 0)
        if bool(new.any()):
            tokens, chosen = tokens_of(new), [text.select(new.nonzero()[:, 0]) for text in texts]
            parts.append(_best_alignment(self._apply(chosen, [side[n] for side, n in zip(tags, tokens)]), tokens))
        vocabularies = [Vocabulary.of(text) for text in texts]
        src, tgt = (words.encode(text).to(device) for words, text in zip(vocabularies, texts))
        ids = EncodedBitext(src, tgt, vocabularies[0], vocabularies[1], torch.arange(len(corpus)))
        keys = torch.cat([src.offsets[:0], *(part[1] for part in parts)])
        links = Links.sorted(keys, torch.cat([keys[:0].float(), *(part[2] for part in parts)]))
        return PhraseAlignments(corpus, analyzed, ids, PhrasePairs.cat([part[0] for part in parts], device), links)

    def train(self, corpus: Bitext | Iterable[tuple[str, str]]) -> PhraseAlignments:
        """Learn from a corpus, afresh, and return its alignments."""
        corpus, kinds = Bitext.of(corpus), (self.settings.src_tagger, self.settings.tgt_tagger)
        self.provenance = Provenance(settings=asdict(self.settings), data=corpus.digests("corpus"))
        sides = zip((corpus.src, corpus.tgt), kinds, ("src", "tgt"))
        return self._run(
            corpus, [Analyzer.train(lines, kind, self._pretokenized, name) for lines, kind, name in sides], True
        )

    def _require_trained(self) -> None:
        require(bool(self.sides), "the phrase aligner has not been trained yet")

    def align(self, corpus: Bitext | Iterable[tuple[str, str]]) -> PhraseAlignments:
        """Align new pairs, raw or tagged as the training text was, without learning from them."""
        self._require_trained()
        return self._run(Bitext.of(corpus), [language.analyzer for language in self.sides], False)

    def tag_table(self) -> Iterator[tuple[str, str, float, float]]:
        """(src tags, tgt tags, the share of the src tags' count, that count), best first. No tgt tag is no phrase."""
        self._require_trained()
        table = self._tags
        sequences, conditioning = table.src.unique(return_inverse=True)
        totals = sum_by(conditioning, table.counts, len(sequences))
        order = rank_in_groups(totals.argsort(descending=True, stable=True).argsort()[conditioning], table.counts)[0]
        columns = table.src, table.tgt, table.counts / totals[conditioning], table.counts
        for *pair, share, count in zip(*(column[order].tolist() for column in columns)):
            src, tgt = (" ".join(map(side.tag_name, unpack(tags))) for side, tags in zip(self.sides, pair))
            yield src, tgt, share, count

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
        aligner = cls(PhraseAlignSettings(**state["settings"]), device="cpu")
        aligner.sides = [TaggedLanguage.from_state(state["languages"][side]) for side in (0, 1)]
        aligner._pretokenized = aligner.sides[0].analyzer.tokenizer.pretokenized
        aligner.word_counts, aligner._tags = SparseTable(*state["words"]), TagTable(*state["tags"])
        aligner.provenance = Provenance(**state["provenance"])
        device = aligner.word_counts.keys.device
        aligner.linker = (
            Linker.from_state(state["linker"]) if state["linker"] else Linker(AlignSettings(pieces=False), device)
        )
        return aligner

    @classmethod
    def load(cls, path: FilePath, *, device: Device = "auto") -> "PhraseAligner":
        """Reads a checkpoint."""
        return read_checkpoint(path, {KIND: cls.from_state}, resolve_device(device))
