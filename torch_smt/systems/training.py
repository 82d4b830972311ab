"""`train`: one wiring of the public stages for each kind of system. The recipes spell the same ones out."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TypeVar

from torch_smt.align.linking import link_words
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus, Pairs, as_corpora, encode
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
from torch_smt.runtime.device import Device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log
from torch_smt.runtime.workers import side_by_side
from torch_smt.systems.locution_system import LocutionSystem
from torch_smt.systems.memory import with_codes
from torch_smt.systems.parts.registry import all_parts
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.settings import MODELS, TrainSettings
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem

System = TypeVar("System", bound=Translator)

_RETRAINED_BELOW = 10_000
"""A corpus with fewer pairs would miss those held out, and is quick to train again with them."""


@dataclass(frozen=True)
class _Wiring:
    settings: TrainSettings
    lm: LanguageModel | None
    cache: FilePath | None

    def language_model(self, corpus: EncodedCorpus) -> LanguageModel:
        return self.lm or train_language_model(corpus, self.settings, cache=self.cache)

    def with_beam(self, system: System) -> System:
        if beam := self.settings.beam:
            translations = max(system.search.translations, min(beam // 2, SearchSettings.translations))
            system.search = replace(system.search, beam=beam, translations=translations)
        return system

    def word_system(self, corpus: EncodedCorpus) -> WordSystem:
        settings, em = self.settings, EM(corpus, smoothing=SYSTEM_SMOOTHING, cache=self.cache)
        em.train(Model1(), settings.model1_passes)
        em.train(DiagonalModel() if settings.model2 == "diagonal" else Model2(), settings.model2_passes)
        em.train(Hmm(), settings.hmm_passes)
        model3 = em.train(Model3(), settings.model3_passes)
        model = em.train(Model4(), settings.model4_passes) if settings.model4_passes else model3
        table = em.table
        del em
        search = {"insertions": settings.insertions, "fertility_span": settings.fertility_span}
        return WordSystem(corpus, table, model, lm=self.language_model(corpus), **search)

    def locution_system(self, corpus: EncodedCorpus, links: LinkedCorpus | None) -> LocutionSystem:
        table = build_locution_table(links or corpus, cache=self.cache)
        return LocutionSystem(corpus, table, lm=self.language_model(corpus), arrangement=self.settings.arrangement)

    def in_tgt_order(self, links: LinkedCorpus) -> LinkedCorpus:
        when = self.settings.word_order
        return (
            links if when == "off" else preorder(links, always=when == "on", seed=self.settings.seed, cache=self.cache)
        )

    def phrase_system(self, links: LinkedCorpus) -> PhraseSystem:
        settings, corpus, cache = self.settings, links.corpus, self.cache
        table = build_phrase_table(links, settings.phrase_length, cache=cache)
        jobs = {name: partial(part.train, links, settings, cache) for name, part in all_parts().items()}
        trained = side_by_side({"lm": partial(self.language_model, corpus), **jobs}, device=corpus.device)
        return self.with_beam(PhraseSystem(links, table, **trained))

    def self_tuned_phrase_system(self, links: LinkedCorpus) -> PhraseSystem:
        rest, dev = links.hold_out(self.settings.seed)
        if not len(dev):
            log.warning("there is no dev set, and too few pairs to hold one out: the weights are not tuned")
            return self.phrase_system(links)
        log.warning(f"there is no dev set: holding out {len(dev):,} of the training pairs to tune on")
        if self.lm:
            log.warning("if the language model has seen those pairs, tuning will trust it too much: give a dev set")
        tuned = self.phrase_system(rest)
        tuned.tune(dev, rounds=self.settings.tuning_rounds, metric=self.settings.tuning_metric, cache=self.cache)
        if len(links.corpus) >= _RETRAINED_BELOW:
            return tuned
        log.info("training again, with the pairs that were held out")
        system = self.phrase_system(links)
        system.weights, system.history = tuned.weights, replace(system.history, tuning=tuned.history.tuning)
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
    more_references: Iterable[Iterable[str]] = (),
    protect: Iterable[str] = (),
) -> Translator:
    """Trains a translator from `corpus.src` into `corpus.tgt`, and tunes it.

    Args:
        corpus: a `Bitext`, pairs or records as `Bitext.of` takes them, or a list of `Bitext`s.
        dev: pairs to tune on. Without them the phrase model holds some out.
        model: `phrase`, `word` or `locution`.
        pretokenized: leave the text alone; spaces separate its tokens.
        monolingual: more tgt lines for the language models.
        cache: a folder that keeps each pass and stage, so that a rerun resumes.
        weights: one for each corpus.
        lm: a `LanguageModel` to use in place of training one.
        links: each pair's, as `LinkedCorpus.of` takes them, in place of the aligner's. Not for the word model.
        more_references: other translations of `dev.src`.
        protect: as for `encode`.

    Raises:
        SmtError: if no pair can be trained or tuned on, or the weights, links or references do not fit.
    """
    require(model in MODELS, f"model must be one of {', '.join(MODELS)}, not {model!r}")
    corpora, dev = as_corpora(corpus), None if dev is None else Bitext.of(dev)
    require(dev is None or any(src.strip() and tgt.strip() for src, tgt in dev), "the dev set is empty")
    require(links is None or model != "word", "the word model learns its own links, and takes none")
    references = checked_references(dev.src if dev else [], more_references, "the dev set")
    settings = settings or TrainSettings()
    encoded = encode(
        corpora if pretokenized or links is not None else list(map(with_codes, corpora)),
        weights=weights,
        pretokenized=pretokenized,
        monolingual=monolingual,
        protect=protect,
        settings=settings,
        device=device,
    )
    wiring, linked = _Wiring(settings, lm, cache), None if links is None else LinkedCorpus.of(encoded, links)
    system: Translator
    if model == "word":
        system = wiring.with_beam(wiring.word_system(encoded))
    elif model == "locution":
        system = wiring.with_beam(wiring.locution_system(linked.corpus if linked else encoded, linked))
    else:
        build = wiring.self_tuned_phrase_system if dev is None and settings.tuning_rounds else wiring.phrase_system
        system = build(wiring.in_tgt_order(linked or link_words(encoded, cache=cache)))
    if dev is not None and settings.tuning_rounds:
        system.tune(
            dev, rounds=settings.tuning_rounds, metric=settings.tuning_metric, more_references=references, cache=cache
        )
    if settings.translation_memory == "on" or (settings.translation_memory == "auto" and encoded.lines.is_memory):
        system.remember(Bitext.joined(corpora), trusts_all=settings.translation_memory == "on")
    system.provenance = system.provenance.plus(asdict(settings))
    return system
