"""The word aligner that users call."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import partial

import torch
from torch import Tensor

from torch_smt.align.alignments import Alignments
from torch_smt.align.encoder import Encoder
from torch_smt.align.given_priors import PriorFunction, numbered_links, weighted_entries
from torch_smt.align.lexicon import LexiconEntry, WordLinks
from torch_smt.align.link_rule import LinkRule
from torch_smt.align.linker import Linker
from torch_smt.align.linking import link_texts, train_and_link, with_known_links
from torch_smt.align.prior_sources import IndexedCorpus, PriorSources
from torch_smt.align.rule_fitting import Gold
from torch_smt.align.settings import TOKENIZERS, AlignSettings
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import Pairs
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.formats.word_list import entry_links
from torch_smt.models.base import require_subclass
from torch_smt.models.hmm import Hmm
from torch_smt.runtime.checkpoint import State, read_checkpoint, write_checkpoint
from torch_smt.runtime.device import Device, release_freed_memory, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.movable import Movable
from torch_smt.runtime.progress import log
from torch_smt.runtime.provenance import Provenance
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.version import __version__
from torch_smt.tensors.groups import rank_in_groups
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.tokenizer import Tokenizer, require_spaces, train_pair_to_split
from torch_smt.text.vocabulary import RESERVED, IndexedText, normalize, split_tokens

KIND = "aligner"

KnownLinks = GoldLinks | Iterable[Collection[Link]]
"""For each of a corpus's first pairs, any number of links (src token, tgt token). Of gold, the sure ones count."""


class Aligner(Movable):
    """Links the words of sentence pairs.

    Args:
        raw: the text is not tokenised yet.
        tokenizer: for raw Korean, `morphemes` or `words`; `auto` takes the first if it is installed.
        hmm: an `Hmm` with other parameters, or a subclass. Each direction trains a copy, with induced word classes.
        encoder: an `Encoder`, or the name or folder of one. Its similarities guide the links.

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
        encoder: Encoder | FilePath | None = None,
    ) -> None:
        require(hmm is None or (isinstance(hmm, Hmm) and hmm.classes is None), "hmm must be an Hmm with no classes")
        require(tokenizer in TOKENIZERS, f"tokenizer must be one of {', '.join(TOKENIZERS)}, not {tokenizer!r}")
        require(raw or tokenizer == "auto", "a tokenizer is for raw text")
        self.provenance = Provenance()
        self._tokenizer_kind = tokenizer
        self.linker = Linker(settings or AlignSettings(), resolve_device(device), hmm)
        self._tokenizers = [Tokenizer.untrained() if raw else Tokenizer()] * 2
        self._encoder_weights: dict[str, float] = {}  # by name, for the encoders that it was trained with
        self._encoder: Encoder | None = None
        self.encoder = encoder

    def __repr__(self) -> str:
        if not self.linker.tables:
            return f"Aligner(untrained, raw={self.raw}, device={self.linker.device})"
        src_words, tgt_words = (len(side.vocabulary) - RESERVED for side in self.linker.lexicon.sides)
        return f"Aligner(src_words={src_words}, tgt_words={tgt_words}, raw={self.raw}, device={self.linker.device})"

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

    @property
    def encoder(self) -> Encoder | None:
        """Its `Encoder`, if it has one. Assign another, a name, a folder or None. A checkpoint does not hold it."""
        return self._encoder

    @encoder.setter
    def encoder(self, encoder: Encoder | FilePath | None) -> None:
        if encoder is not None and not isinstance(encoder, Encoder):
            encoder = Encoder(encoder, device=self.linker.device)
        self._encoder = encoder

    @property
    def encoder_weight(self) -> float | None:
        """The weight that training gave its encoder: from about 0.2 for an unknown language, up to 1.5."""
        return self._encoder_weights.get(self._encoder.name) if self._encoder else None

    @property
    def tokenizers(self) -> Sequence[Tokenizer]:
        return self._tokenizers

    def _index(self, corpus: Bitext) -> IndexedCorpus:
        if not self.raw:
            remedy = "train the aligner with --raw, or split the text into words"
            require_spaces(corpus.src, "src", remedy)
            require_spaces(corpus.tgt, "tgt", remedy)
        src = IndexedText.by_all_workers(corpus.src, self._tokenizers[0].plain_forms)
        tgt = IndexedText.by_all_workers(corpus.tgt, self._tokenizers[1].plain_forms)
        return IndexedCorpus(corpus, (src, tgt), self._tokenizers)

    def _sources(
        self, corpus: IndexedCorpus, prior: PriorFunction | None, known_links: KnownLinks, encoder_pairs: int | None
    ) -> PriorSources:
        listed = known_links.sure if isinstance(known_links, GoldLinks) else list(known_links)
        known = numbered_links(listed, corpus.texts, "the known links") if listed else None
        return PriorSources(function=prior, known_links=known, encoder=self._encoder, encoder_pairs=encoder_pairs)

    def _dictionary_links(self, dictionary: Pairs | Iterable[tuple[str, str, float]]) -> WordLinks:
        entries, weights = weighted_entries(dictionary)

        def tokens(lines: Sequence[str], side: int) -> list[list[str]]:
            return [split_tokens(normalize(line)) for line in self._tokenizers[side].plain_forms(lines)]

        weighted = zip(tokens(entries.src, 0), tokens(entries.tgt, 1), weights)
        return entry_links((src, tgt, weight) for src, tgt, weight in weighted if weight > 0)

    def _require_trained(self) -> None:
        require(bool(self.linker.tables), "the aligner has not been trained yet")

    def train(
        self,
        corpus: Pairs,
        *,
        dictionary: Pairs | Iterable[tuple[str, str, float]] = (),
        prior: PriorFunction | None = None,
        known_links: KnownLinks = (),
        encoder_pairs: int | None = None,
        gold: GoldLinks | None = None,
        cache: FilePath | None = None,
    ) -> Alignments:
        """Learns from a corpus, on top of all that was learned before, and returns its alignments.

        Args:
            dictionary: pairs of words or phrases that translate each other. Each counts as three links seen, or as
                many as a third item says.
            prior: a function from a `PriorBatch` to [batch, src, tgt] factors on the links' probabilities. 1 says
                nothing. It is asked once about each pair.
            known_links: for each of the first pairs, any number of (src token, tgt token) that are known to be linked.
            encoder_pairs: let the encoder read only so many of the first pairs. By default it reads all.
            gold: from `read_links`, all the links of the first pairs. The link rule is fitted to their conventions.
            cache: a folder that keeps the last pass, so that a rerun resumes.
        """
        corpus = Bitext.of(corpus)
        linker = self.linker
        is_first_corpus = not linker.tables
        if self.raw and is_first_corpus:
            self._tokenizers = list(train_pair_to_split(corpus.src, corpus.tgt, self._tokenizer_kind))
        indexed = self._index(corpus)
        texts = indexed.texts
        encoded = EncodedBitext.of(*texts, self.settings.max_length, torch.device("cpu"), place=corpus.place)

        # All that the user gave is checked before the encoder's long work, and before anything is learned.
        entries = self._dictionary_links(dictionary)
        sources = self._sources(indexed, prior, known_links, encoder_pairs)
        require(gold is None or self.settings.link_rule, "gold links are for the link rule, which is turned off")
        numbered_gold = None if gold is None else Gold.of(gold, texts)

        priors = sources.priors(indexed, linker, self.encoder_weight, learns=True)
        linker.add_dictionary(entries)
        used = asdict(self.settings)
        if self._encoder and priors:
            self._encoder_weights = {**self._encoder_weights, self._encoder.name: priors.encoder_weight}
            used["encoder"] = self._encoder.name
            used["encoder_pairs"] = sources.pairs_read(indexed)
            used["encoder_weight"] = round(priors.encoder_weight, 2)

        name = "corpus" if is_first_corpus else f"corpus {len(self.provenance.data) // 2 + 1}"
        provenance = replace(self.provenance, version=__version__)
        self.provenance = provenance.plus(used, corpus.digests(name))

        stages = Stages(cache, linker.device, encoded.content, linker.state() if cache else None, priors)
        links = train_and_link(linker, encoded, texts, stages, priors=priors, gold=numbered_gold)
        release_freed_memory()
        return Alignments(corpus, self._tokenizers, with_known_links(links, sources.known_links, texts))

    def align(
        self,
        corpus: Pairs,
        *,
        prior: PriorFunction | None = None,
        known_links: KnownLinks = (),
        encoder_pairs: int | None = None,
    ) -> Alignments:
        """Aligns new pairs without learning from them. Unknown words are linked by stem, spelling and position.

        The other arguments are as for `train`.
        """
        self._require_trained()
        indexed = self._index(Bitext.of(corpus))
        sources = self._sources(indexed, prior, known_links, encoder_pairs)
        priors = sources.priors(indexed, self.linker, self.encoder_weight, learns=False)
        links = with_known_links(link_texts(self.linker, indexed.texts, priors), sources.known_links, indexed.texts)
        return Alignments(indexed.lines, self._tokenizers, links)

    def posteriors(self, pairs: Pairs, *, prior: PriorFunction | None = None) -> Tensor:
        """Returns [batch, src, tgt] the probability of each link, as the mean of the two directions' posteriors.

        It is padded with 0, and lies on the aligner's device. Its axes count the tokens that `align` gives.

        Raises:
            SmtError: if the aligner has not been trained.
        """
        self._require_trained()
        indexed = self._index(Bitext.of(pairs))
        sources = self._sources(indexed, prior, known_links=(), encoder_pairs=None)
        priors = sources.priors(indexed, self.linker, self.encoder_weight, learns=False)

        # Without the rule and with no threshold, every cell is a link.
        linker = copy(self.linker)
        linker.settings = replace(self.settings, link_rule=False)
        linker.least_link = 0.0
        src, tgt = indexed.texts
        links = link_texts(linker, indexed.texts, priors).joined()

        src_places, tgt_places = links.by_line(src.lines.offsets.to(linker.device), tgt.lines.offsets.to(linker.device))
        longest_src = max(src.lines.lengths.tolist(), default=0)
        longest_tgt = max(tgt.lines.lengths.tolist(), default=0)
        posteriors = links.probabilities.new_zeros(len(src.lines), longest_src, longest_tgt)
        cells = torch.repeat_interleave(src_places.lengths), src_places.values, tgt_places.values
        return posteriors.index_put_(cells, links.probabilities)

    @property
    def jumps(self) -> tuple[Tensor, Tensor]:
        """The HMMs' `jumps`: over the tgt words, and over the src words."""
        self._require_trained()
        return self.linker.tables[0]["jumps"], self.linker.tables[1]["jumps"]

    def translations(self, *, reverse: bool = False, at_least: float = 1e-4) -> Iterator[tuple[str, str, float]]:
        """Yields (src word, tgt word, P(tgt | src)), each word's best first.

        Args:
            reverse: yield (tgt word, src word, P(src | tgt)).
            at_least: leave out lower probabilities.
        """
        lexicon = self.linker.lexicon
        given, generated = lexicon.sides
        given_ids, generated_ids = split_keys(lexicon.pairs.keys)
        if reverse:
            given, generated = generated, given
            given_ids, generated_ids = generated_ids, given_ids
        shares = lexicon.shares(1 if reverse else 0)
        order, _ = rank_in_groups(given_ids, shares)
        order = order[shares[order] >= at_least]
        columns = given_ids[order].tolist(), generated_ids[order].tolist(), shares[order].tolist()
        for word, translation, share in zip(*columns):
            yield given.vocabulary.words[word], generated.vocabulary.words[translation], share

    def lexicon(self, *, at_least: float = 0.1) -> Iterator[LexiconEntry]:
        """Yields the pairs of words with their links and both probabilities, each src word's best first.

        Args:
            at_least: leave out the pairs with fewer links.
        """
        lexicon = self.linker.lexicon
        src_words, tgt_words = (side.vocabulary.words for side in lexicon.sides)
        src_ids, tgt_ids = split_keys(lexicon.pairs.keys)
        links = lexicon.pairs.values
        order, _ = rank_in_groups(src_ids, links)
        order = order[links[order] >= at_least]
        columns = src_ids, tgt_ids, links, lexicon.shares(0), lexicon.shares(1)
        for src, tgt, *numbers in zip(*(column[order].tolist() for column in columns)):
            yield LexiconEntry(src_words[src], tgt_words[tgt], *numbers)

    def save(self, path: FilePath) -> None:
        """Writes a checkpoint, atomically."""
        self._require_trained()
        tokenizers = [side.state() for side in self._tokenizers]
        state = {**self.linker.state(), "tokenizers": tokenizers, "provenance": asdict(self.provenance)}
        state["encoder_weights"] = self._encoder_weights
        state["link_rule"] = self.linker.own_rule and self.linker.own_rule.state()
        write_checkpoint(path, KIND, state)

    @classmethod
    def from_state(cls, state: State, hmm: Hmm | None = None) -> "Aligner":
        require_subclass(state["hmm"]["subclass"], hmm, "Aligner.load(hmm=...)")
        aligner = cls(device="cpu")
        aligner.linker = Linker.from_state(state, hmm)
        aligner.linker.use_rule(state["link_rule"] and LinkRule.from_state(state["link_rule"]))
        aligner._encoder_weights = {name: float(weight) for name, weight in state["encoder_weights"].items()}
        aligner.provenance = Provenance(**state["provenance"])
        aligner._tokenizers = [Tokenizer.from_state(state["tokenizers"][side]) for side in (0, 1)]
        return aligner

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        device: Device = "auto",
        hmm: Hmm | None = None,
        encoder: Encoder | FilePath | None = None,
    ) -> "Aligner":
        """Reads a checkpoint. It holds no code, so a subclass of `Hmm` that it was trained with must be given again.

        Nor does it load or download an encoder unless one is given. Without its encoder it links by what it learned.
        """
        aligner = read_checkpoint(path, {KIND: partial(cls.from_state, hmm=hmm)}, resolve_device(device))
        aligner.encoder = encoder
        aligner.warn_of_missing_encoder(path)
        return aligner

    def warn_of_missing_encoder(self, path: FilePath) -> None:
        if self._encoder_weights and not self._encoder:
            names = " and ".join(self._encoder_weights)
            log.warning(f"{path} was trained with the encoder {names}; name it again for its best links")
