"""The charts of how a model was trained, and of how it moves words."""

from collections.abc import Sequence

import torch

from torch_smt.align.aligner import Aligner
from torch_smt.models.hmm import MAX_JUMP
from torch_smt.models.model4 import MAX_SHIFT, Model4
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report import charts
from torch_smt.report.lexicons import Model
from torch_smt.runtime.history import TrainingHistory
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem

_SENTENCE_LENGTH = 10
_PHRASE_PAIRS_SAMPLED = 100_000
_ORIENTATIONS = ("monotone", "swap", "discontinuous")


def _by_pass(title: str, passes: charts.NamedValues) -> str:
    models = dict.fromkeys(name for name, _ in passes)
    return charts.curve(title, f"pass: {', '.join(models)}", passes)


def _unnamed(values: Sequence[float]) -> charts.NamedValues:
    return [("", value) for value in values]


def training_charts(model: Model) -> list[str]:
    """Draws each curve that the model kept from its training."""
    history = model.history if isinstance(model, Translator) else TrainingHistory(agreement=model.linker.history)
    drawn = []
    if history.perplexities:
        drawn.append(_by_pass("Perplexity of src given tgt", history.perplexities))
    if history.agreement:
        drawn.append(_by_pass("Share of words that both directions link alike", history.agreement))
    for name, values in history.networks.items():
        drawn.append(charts.curve(f"Perplexity of the network for {name}", "part of its training", _unnamed(values)))
    if history.tuning:
        drawn.append(charts.curve("Dev BLEU", "round of tuning", _unnamed(history.tuning), first=0))
    return drawn


def _jumps(title: str, shares: list[float]) -> str:
    points = [(str(jump), share) for jump, share in enumerate(shares, -MAX_JUMP)]
    return charts.bars(title, "from the last word's position; 1 is the next", points)


def _distortion(system: WordSystem) -> str:
    if isinstance(system.model, Model4):
        shares = system.distortion[: system.model.head_rows].mean(0).tolist()
        points = [(str(shift), share) for shift, share in enumerate(shares, -MAX_SHIFT)]
        return charts.bars("Distortion: the shift of a word's first src word", "mean over the word classes", points)
    places = torch.arange(_SENTENCE_LENGTH, device=system.device)
    lengths = torch.full_like(places, _SENTENCE_LENGTH)
    rows = system.model.log_distortion(places[:, None], places, lengths).exp().tolist()
    return charts.heat_map(f"Distortion: the src position, of {_SENTENCE_LENGTH}", "tgt position", rows)


def _orientations(reordering: torch.Tensor) -> list[str]:
    """`reordering` [phrase pairs, 6] has log probabilities: three towards the phrase before, and three the next."""
    sample = reordering[:: len(reordering) // _PHRASE_PAIRS_SAMPLED + 1]
    means = sample.float().exp().mean(0).view(2, len(_ORIENTATIONS)).tolist()
    return [
        charts.bars(f"Distortion: orientation to {name}", "mean over the phrase table", list(zip(_ORIENTATIONS, row)))
        for name, row in zip(("the phrase before", "the next phrase"), means)
    ]


def order_charts(model: Model) -> list[str]:
    """Draws the model's jumps, and its distortion or orientations."""
    if isinstance(model, Aligner | PhraseAligner):
        return [
            _jumps(f"Jumps over the {side} words", tables["jumps"].mean(0).tolist())
            for side, tables in zip(("tgt", "src"), model.linker.tables)
        ]
    drawn = []
    if isinstance(model, WordSystem):
        drawn += [_jumps("Jumps over the tgt words", model.jumps[-1].tolist()), _distortion(model)]
    if model.history.jumps:
        drawn.append(_jumps("The aligner's jumps over the tgt words", model.history.jumps))
    if isinstance(model, PhraseSystem) and model.table.reordering.numel():
        drawn += _orientations(model.table.reordering)
    return drawn
