"""Training and loading a translator of any kind."""

from collections.abc import Iterable
from dataclasses import asdict

from torch_smt.checkpoint import read_checkpoint
from torch_smt.core.device import Device, resolve_device
from torch_smt.core.errors import require
from torch_smt.core.files import FilePath
from torch_smt.corpus.bitext import Bitext
from torch_smt.systems.preparation import prepare
from torch_smt.systems.settings import MODELS, TrainSettings
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem
from torch_smt.systems.word_training import train_word_system
from torch_smt.text.vocabulary import as_lines


def train(
    corpus: Bitext,
    *,
    dev: Bitext | None = None,
    model: str = "word",
    pretokenized: bool = False,
    monolingual: Iterable[str] = (),
    settings: TrainSettings | None = None,
    device: Device = "auto",
) -> Translator:
    """Train a translator from `corpus.src` into `corpus.tgt`, and tune it on `dev`.

    `monolingual` is more tgt text for the language model.
    """
    require(model in MODELS, f"model must be one of {', '.join(MODELS)}, not {model!r}")
    require(dev is None or any(src.strip() and tgt.strip() for src, tgt in dev), "the dev set is empty")
    settings, place = settings or TrainSettings(), resolve_device(device)
    system = train_word_system(prepare(corpus, as_lines(monolingual), pretokenized, settings, place), settings)
    system._training["settings"] = asdict(settings)
    if dev is not None and settings.tuning_rounds:
        system.tune(dev, rounds=settings.tuning_rounds)
    return system


def load(path: FilePath, *, device: Device = "auto") -> Translator:
    """A saved translator, on either device, wherever it was trained."""
    return read_checkpoint(path, {"word": WordSystem._from_state}, resolve_device(device))
