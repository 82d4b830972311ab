"""`train`: one wiring of the public stages for each kind of system. The recipes spell the same ones out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from torch_smt.align.encoder import Encoder
from torch_smt.align.linking import link_words
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus, Pairs, as_corpora, corpus_digests, encode
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.decode.settings import SearchSettings
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.glossary.locution_table import build_locution_table
from torch_smt.lm.language_model import LanguageModel, train_language_model
from torch_smt.metrics.translation import checked_references
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.em import EM, SYSTEM_SMOOTHING
from torch_smt.models.hmm import Hmm
from torch_smt.models.model1 import Model1
from torch_smt.models.model2 import Model2
from torch_smt.models.model3 import Model3
from torch_smt.models.model4 import Model4
from torch_smt.order.training import preorder
from torch_smt.phrases.building import build_phrase_table
from torch_smt.runtime.device import Device, characters_in
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import held_messages, log
from torch_smt.runtime.workers import side_by_side
from torch_smt.systems.given_lm import check_coverage
from torch_smt.systems.held_out import TuningSet, given_set, held_out_set
from torch_smt.systems.input_checks import checked_corpora
from torch_smt.systems.locution_system import LocutionSystem
from torch_smt.systems.long_pairs import with_long_pairs_cut
from torch_smt.systems.memory import with_codes
from torch_smt.systems.parts.dictionary import DictionaryPart, learn_dictionary
from torch_smt.systems.parts.letters import LetterCount
from torch_smt.systems.parts.registry import all_parts
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.settings import MODELS, TrainSettings
from torch_smt.systems.translator import TextPairs, Translator
from torch_smt.systems.word_lists import check_direction, cleaned_entries, links_of_entries
from torch_smt.systems.word_system import WordSystem
from torch_smt.text.pipeline.protected import compile_patterns
from torch_smt.text.vocabulary import as_sequence

_PAIRS_TO_KEEP_THE_PARTS = 10_000
"""From this size on, networks and trees are slow to train again, and do not miss the few pairs that were held out."""
_LETTERS_FOR_NEW_TEXT = 0.08
"""Added to the weight of a letter, if that was tuned on a small corpus's own pairs.

Those are more familiar than new text, and the search shortens what it does not know: by about 4% in a new book. That
does not hold for a memory or a catalogue, whose new lines are much like its old ones.
"""
_SHARE_WORTH_ENCODING_AGAIN = 0.02
_MOST_SHARE_LEFT_OUT = 0.25


def _share_too_long(encoded: EncodedCorpus) -> float:
    """Returns the share of the text that lies in pairs which were left out for their length.

    It is that of the side that loses less, since a pair with only one long side is noise, and no loss.
    """
    lines = encoded.lines
    if len(encoded.pairs) == len(lines):
        return 0.0
    is_left_out = np.ones(len(lines), dtype=bool)
    is_left_out[encoded.pairs.rows.numpy()] = False
    left_out = [(src, tgt) for src, tgt in lines[is_left_out.nonzero()[0].tolist()] if src.strip() and tgt.strip()]
    src_share = sum(len(src) for src, _ in left_out) / characters_in(lines.src)
    tgt_share = sum(len(tgt) for _, tgt in left_out) / characters_in(lines.tgt)
    return min(src_share, tgt_share)


def _encoded_whole(
    corpora: Sequence[Bitext], encode_all: Callable[[Sequence[Bitext]], EncodedCorpus], settings: TrainSettings
) -> EncodedCorpus:
    """Encodes the corpora with their long pairs cut into sentences."""
    limit = settings.max_length
    cut = [with_long_pairs_cut(corpus, limit) for corpus in corpora]
    with held_messages() as messages:
        encoded = encode_all(cut)

    # Where a word is often several tokens, more pairs are too long than their words showed.
    if _share_too_long(encoded) > _SHARE_WORTH_ENCODING_AGAIN:
        cut = [with_long_pairs_cut(corpus, limit, encoded.tokenizers) for corpus in cut]
        encoded = encode_all(cut)
    else:
        for message in messages:
            log.handle(message)

    if settings.check_inputs and limit >= TrainSettings.max_length:
        share = _share_too_long(encoded)
        require(
            share <= _MOST_SHARE_LEFT_OUT,
            f"{share:.0%} of the corpus is in pairs of over {limit} tokens that cannot be cut at their punctuation: "
            f"give a sentence on each line, or a higher --max-length; {IF_IT_IS_RIGHT}",
        )
    return replace(encoded, provenance=encoded.provenance.plus(data=corpus_digests(corpora)))


@dataclass
class _Builder:
    """Builds one kind of system from a corpus, or from a part of it."""

    kind: str
    settings: TrainSettings
    cache: FilePath | None
    links: LinkedCorpus | None  # of the whole corpus; a phrase system always has them
    entries: Bitext | None  # of the user's word list, cleaned
    parts: dict[str, Any] = field(default_factory=dict)  # a phrase system's, once they are trained

    def system(self, corpus: EncodedCorpus, lm: LanguageModel | None) -> Translator:
        links = replace(self.links, corpus=corpus) if self.links else None
        system: Translator
        if self.kind == "word":
            system = self._word_system(corpus, lm)
        elif self.kind == "locution":
            table = build_locution_table(links or corpus, cache=self.cache)
            system = LocutionSystem(corpus, table, lm=self._lm(corpus, lm), arrangement=self.settings.arrangement)
        else:
            assert links is not None
            system = self._phrase_system(links, lm)
        if beam := self.settings.beam:
            translations = max(system.search.translations, min(beam // 2, SearchSettings.translations))
            system.search = replace(system.search, beam=beam, translations=translations)
        return system

    def _lm(self, corpus: EncodedCorpus, given: LanguageModel | None) -> LanguageModel:
        return given or train_language_model(corpus, self.settings, cache=self.cache)

    def _word_system(self, corpus: EncodedCorpus, lm: LanguageModel | None) -> WordSystem:
        settings = self.settings
        em = EM(corpus, smoothing=SYSTEM_SMOOTHING, cache=self.cache)
        em.train(Model1(), settings.model1_passes)
        em.train(DiagonalModel() if settings.model2 == "diagonal" else Model2(), settings.model2_passes)
        em.train(Hmm(), settings.hmm_passes)
        model3 = em.train(Model3(), settings.model3_passes)
        model = em.train(Model4(), settings.model4_passes) if settings.model4_passes else model3
        table = em.table
        del em  # its counts are freed before the language model needs the memory
        return WordSystem(
            corpus,
            table,
            model,
            lm=self._lm(corpus, lm),
            insertions=settings.insertions,
            fertility_span=settings.fertility_span,
        )

    def _phrase_system(self, links: LinkedCorpus, lm: LanguageModel | None) -> PhraseSystem:
        corpus = links.corpus
        table = build_phrase_table(
            links, self.settings.phrase_length, prune=self.settings.prune_phrases, cache=self.cache
        )
        jobs: dict[str, Callable[[], Any]] = {"lm": partial(self._lm, corpus, lm)}
        if not self.parts or len(corpus) < _PAIRS_TO_KEEP_THE_PARTS:
            self.parts = {}
            for name, part in all_parts().items():
                jobs[name] = partial(part.train, links, self.settings, self.cache)
            if self.entries:
                jobs[DictionaryPart.name] = partial(learn_dictionary, links, self.entries, self.settings.check_inputs)
        trained = side_by_side(jobs, device=corpus.device)
        lm = trained.pop("lm")
        self.parts |= trained
        return PhraseSystem(links, table, lm=lm, **self.parts)


def _phrase_links(
    corpus: EncodedCorpus,
    given: LinkedCorpus | None,
    encoder: Encoder | FilePath | None,
    entries: Bitext | None,
    settings: TrainSettings,
    cache: FilePath | None,
) -> LinkedCorpus:
    """Returns the links that phrases are taken from, with the src in the tgt's word order where that is wanted."""
    known_pairs = links_of_entries(entries, corpus) if entries else ()
    links = given or link_words(corpus, encoder=encoder, known_pairs=known_pairs, cache=cache)
    if settings.word_order == "off":
        return links
    return preorder(links, always=settings.word_order == "on", seed=settings.seed, cache=cache)


def _tuned_system(builder: _Builder, corpus: EncodedCorpus, lm: LanguageModel | None, tuning: TuningSet) -> Translator:
    """Returns a system of the whole corpus, whose weights were fitted while it was without the tuning set."""
    # A language model that the user gave may well have learned the training text too, so one of ours stands in.
    tuned = builder.system(tuning.rest_of(corpus), None if tuning.is_from_corpus else lm)
    tuned.tune(
        tuning.dev,
        rounds=builder.settings.tuning_rounds,
        metric=builder.settings.tuning_metric,
        more_references=tuning.more_references,
        cache=builder.cache,
        check_inputs=False,
    )
    if not tuning.is_from_corpus:
        return tuned

    weights = dict(tuned.weights)
    is_small_text = len(corpus) < _PAIRS_TO_KEEP_THE_PARTS and not corpus.lines.is_memory
    if LetterCount.name in weights and is_small_text:
        weights[LetterCount.name] = (weights[LetterCount.name][0] + _LETTERS_FOR_NEW_TEXT,)
    curve = tuned.history.tuning
    del tuned  # its tables are freed before the next ones are built
    log.info("training again, with the pairs that were held out")
    system = builder.system(corpus, lm)
    system.weights = {name: values for name, values in weights.items() if name in system.weights}
    system.history = replace(system.history, tuning=curve)
    return system


def train(
    corpus: Pairs | Sequence[Bitext],
    *,
    dev: Pairs | None = None,
    model: str = MODELS[0],
    pretokenized: bool = False,
    monolingual: Iterable[str] = (),
    settings: TrainSettings | None = None,
    cache: FilePath | None = None,
    device: Device = "auto",
    weights: Sequence[float] | None = None,
    lm: LanguageModel | None = None,
    links: GoldLinks | Iterable[Iterable[Link]] | None = None,
    encoder: Encoder | FilePath | None = None,
    more_references: Iterable[Iterable[str]] = (),
    protect: Iterable[str] = (),
    dictionary: TextPairs | None = None,
) -> Translator:
    """Trains a translator from `corpus.src` into `corpus.tgt`, and tunes it.

    Args:
        corpus: a `Bitext`, pairs or records as `Bitext.of` takes them, or a list of `Bitext`s.
        dev: pairs to tune on. Without them the phrase model holds some out, and learns them once it is tuned.
        model: `phrase`, `word` or `locution`.
        pretokenized: leave the text alone; spaces separate its tokens.
        monolingual: more tgt lines for the language models.
        cache: a folder that keeps each pass and stage, so that a rerun resumes.
        weights: one for each corpus.
        lm: a `LanguageModel` to use in place of training one.
        links: each pair's, as `LinkedCorpus.of` takes them, in place of the aligner's. Not for the word model.
        encoder: a pretrained one to guide the phrase model's links, as for `Aligner`. Only training needs it.
        more_references: other translations of `dev.src`.
        protect: as for `encode`.
        dictionary: a word list for the phrase model, as a dict, as pairs, or from `read_word_list`. It guides the
            links, and the search may choose and inflect its entries. It forces nothing.

    Raises:
        SmtError: if no pair can be trained or tuned on, or the weights, links or references do not fit, or an input
            seems swapped, shifted or in another language than the rest.
    """
    # 1. Check the inputs, each by itself and then against each other.
    settings = settings or TrainSettings()
    require(model in MODELS, f"model must be one of {', '.join(MODELS)}, not {model!r}")
    require(links is None or model != "word", "the word model learns its own links, and takes none")
    require(encoder is None or model == "phrase", f"an encoder serves only the phrase model, and not the {model} model")
    require(encoder is None or links is None, "give links of your own or an encoder to find them, but not both")
    require(
        dictionary is None or model == "phrase", f"a dictionary serves only the phrase model, not the {model} model"
    )
    corpora = as_corpora(corpus)
    dev = None if dev is None else Bitext.of(dev)
    require(dev is None or any(src.strip() and tgt.strip() for src, tgt in dev), "the dev set is empty")
    references = checked_references(dev.src if dev else [], more_references, "the dev set")
    monolingual = as_sequence(monolingual)
    if settings.check_inputs:
        oriented = checked_corpora(corpora, dev, [monolingual, *references])
        is_as_given = all(one is other for one, other in zip(oriented, corpora))
        require(links is None or is_as_given, "with links of your own, all corpora must be in the same direction")
        corpora = oriented

    # 2. Tokenise and number the text. The user's links are for the lines just as they were given.
    encode_all = partial(
        encode,
        weights=weights,
        pretokenized=pretokenized,
        monolingual=monolingual,
        protect=[pattern.pattern for pattern in compile_patterns(protect)],
        settings=settings,
        device=device,
    )
    linked = None
    if links is None:
        encoded = _encoded_whole(corpora if pretokenized else list(map(with_codes, corpora)), encode_all, settings)
    else:
        linked = LinkedCorpus.of(encode_all(corpora), links)
        encoded = linked.corpus
    if lm is not None:
        check_coverage(encoded, lm)
    entries = None
    if dictionary is not None:
        entries = cleaned_entries(dictionary, encoded)
        if settings.check_inputs:
            check_direction(entries, encoded)

    # 3. Choose the pairs to tune on.
    tuning = None
    if settings.tuning_rounds and dev is not None:
        tuning = given_set(encoded, dev, references)
    if settings.tuning_rounds and tuning is None and model == "phrase":
        tuning = held_out_set(encoded, settings.seed)

    # 4. Train and tune.
    if model == "phrase":
        linked = _phrase_links(encoded, linked, encoder, entries, settings, cache)
        encoded = linked.corpus
    builder = _Builder(model, settings, cache, linked, entries)
    system = _tuned_system(builder, encoded, lm, tuning) if tuning else builder.system(encoded, lm)

    memory = settings.translation_memory
    if memory == "on" or (memory == "auto" and encoded.lines.is_memory):
        system.remember(Bitext.joined(corpora), trusts_all=memory == "on")
    system.provenance = system.provenance.plus(asdict(settings), entries.digests("dictionary") if entries else {})
    return system
