"""Training and loading a translator of any kind."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from torch_smt.corpus.bitext import Bitext
from torch_smt.decode.features.base import Feature
from torch_smt.runtime.checkpoint import State, read_checkpoint
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.runtime.stages import Stages
from torch_smt.systems.locution_system import LocutionSystem, train_locution_system
from torch_smt.systems.moses import read_moses
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.phrase_training import PhraseTraining, link_stage
from torch_smt.systems.preparation import Prepared, prepare
from torch_smt.systems.settings import MODELS, TrainSettings
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem
from torch_smt.systems.word_training import train_word_system
from torch_smt.text.vocabulary import as_sequence

_SYSTEMS: dict[str, Any] = {system._kind: system for system in (PhraseSystem, WordSystem, LocutionSystem)}
_RETRAINED_BELOW = 10_000
"""A corpus with fewer pairs would miss those held out, and is quick to train again with them."""


def _tune(system: Translator, dev: Bitext, settings: TrainSettings, stages: Stages) -> None:
    def tuned() -> State:
        system.tune(dev, rounds=settings.tuning_rounds)
        return {"weights": system.weights, "curve": system._training["tuning"]}

    state = stages.run("weights", (system._kind, settings, list(dev)), tuned)
    system.weights, system._training["tuning"] = state["weights"], state["curve"]


def _train_phrases(
    corpus: Bitext, prepared: Prepared, dev: Bitext | None, settings: TrainSettings, cache: FilePath | None
) -> Translator:
    links, history = link_stage(prepared, Stages(cache, prepared.device, prepared.corpus.content))

    def build(data: Prepared, dev: Bitext | None) -> Translator:
        stages = Stages(cache, data.device, data.content if cache else ())
        system = PhraseTraining(data, links, settings).run(stages)
        system._training.update(history)
        if dev is not None and settings.tuning_rounds:
            _tune(system, dev, settings, stages)
        return system

    if dev is not None or not settings.tuning_rounds:
        return build(prepared, dev)
    rest, rows = prepared.hold_out(settings.seed)
    if not rows:
        log.warning("there is no dev set, and too few pairs to hold one out: the weights are not tuned")
        return build(prepared, None)
    log.warning(f"there is no dev set: holding out {len(rows):,} of the training pairs to tune on")
    system = build(rest, corpus[rows])
    if len(prepared.corpus) < _RETRAINED_BELOW:
        log.info("training again, with the pairs that were held out")
        weights, curve, system = system.weights, system._training["tuning"], build(prepared, None)
        system.weights, system._training["tuning"] = weights, curve
    return system


def train(
    corpus: Bitext,
    *,
    dev: Bitext | None = None,
    model: str = MODELS[0],
    pretokenized: bool = False,
    monolingual: Iterable[str] = (),
    settings: TrainSettings | None = None,
    cache: FilePath | None = None,
    device: Device = "auto",
) -> Translator:
    """Train a translator from `corpus.src` into `corpus.tgt`, and tune it on `dev`.

    `monolingual` is more tgt text for the language model. `cache` is a folder that keeps each pass and
    stage, so that a rerun resumes.
    """
    require(model in MODELS, f"model must be one of {', '.join(MODELS)}, not {model!r}")
    require(dev is None or any(src.strip() and tgt.strip() for src, tgt in dev), "the dev set is empty")
    settings = settings or TrainSettings()
    prepared = prepare(corpus, as_sequence(monolingual), pretokenized, settings, resolve_device(device))
    if model == "phrase":
        system = _train_phrases(corpus, prepared, dev, settings, cache)
    else:
        system = (train_word_system if model == "word" else train_locution_system)(prepared, settings, cache)
        if dev is not None and settings.tuning_rounds:
            _tune(system, dev, settings, Stages(cache, prepared.device, prepared.content))
    system._training["languages"] = list(corpus.languages)
    system._training["settings"] = asdict(settings)
    return system


def load(path: FilePath, *, features: Sequence[Feature] = (), device: Device = "auto") -> Translator:
    """A saved translator, wherever it was trained, or the system that a `moses.ini` describes.

    A checkpoint holds no code: give the `features` of your own that the system had when it was saved.
    """

    def build(state: State) -> tuple[Translator, State]:
        system = _SYSTEMS[state["kind"]]._from_state(state)
        return system, system._restore(state)

    place = resolve_device(device)
    if plain_suffix(path) == ".ini":
        system: Translator = read_moses(path, place)
        added: State = {}
    else:
        system, added = read_checkpoint(path, dict.fromkeys(MODELS, build), place)
    missing = added.keys() - {feature.name for feature in features}
    require(not missing, f"{path}: was saved with your own {', '.join(sorted(missing))}: give it to load(features=...)")
    for feature in features:
        system.add_feature(feature)
    system.weights = added
    return system
