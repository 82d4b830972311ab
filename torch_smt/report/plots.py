"""The charts of how a model was trained, and of how it moves words."""

import torch

from torch_smt.align.aligner import Aligner
from torch_smt.models.hmm import MAX_JUMP
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report import charts
from torch_smt.runtime.history import TrainingHistory
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem

_SENTENCE_LENGTH = 10


def training_charts(model: Translator | Aligner | PhraseAligner) -> list[str]:
    history = model.history if isinstance(model, Translator) else TrainingHistory(agreement=model.linker.history)
    drawn = []
    for passes, title in (
        (history.perplexities, "Perplexity of src given tgt"),
        (history.agreement, "Share of words that both directions link alike"),
    ):
        if passes:
            drawn.append(charts.curve(title, f"pass: {', '.join(dict.fromkeys(name for name, _ in passes))}", passes))
    for name, values in history.networks.items():
        points = [("", value) for value in values]
        drawn.append(charts.curve(f"Perplexity of the network for {name}", "part of its training", points))
    if history.tuning:
        drawn.append(charts.curve("Dev BLEU", "round of tuning", [("", value) for value in history.tuning], first=0))
    return drawn


def _jumps(title: str, shares: list[float]) -> str:
    return charts.bars(
        title, "from the last word's position; 1 is the next", [(str(n), p) for n, p in enumerate(shares, -MAX_JUMP)]
    )


def order_charts(model: object) -> list[str]:
    drawn = []
    if isinstance(model, Aligner | PhraseAligner):
        for side, tables in zip(("tgt", "src"), model.linker.tables):
            drawn.append(_jumps(f"Jumps over the {side} words", tables["jumps"].mean(0).tolist()))
    if isinstance(model, WordSystem):
        drawn.append(_jumps("Jumps over the tgt words", model.jumps[-1].tolist()))
        places = torch.arange(_SENTENCE_LENGTH, device=model.device)
        lengths = torch.full_like(places, _SENTENCE_LENGTH)
        rows = model.model.log_distortion(places[:, None], places, lengths).exp().tolist()
        drawn.append(charts.heat_map(f"Distortion: the src position, of {_SENTENCE_LENGTH}", "tgt position", rows))
    if isinstance(model, Translator) and model.history.jumps:
        drawn.append(_jumps("The aligner's jumps over the tgt words", model.history.jumps))
    if isinstance(model, PhraseSystem) and model.table.reordering.numel():
        table = model.table.reordering
        shares = table[:: len(table) // 100_000 + 1].float().exp().mean(0).view(2, 3).tolist()
        for name, row in zip(("the phrase before", "the next phrase"), shares):
            points = list(zip(("monotone", "swap", "discontinuous"), row))
            drawn.append(charts.bars(f"Distortion: orientation to {name}", "mean over the phrase table", points))
    return drawn
