"""The charts of how a model was trained, and of how it moves words."""

import torch

from torch_smt.align.aligner import Aligner
from torch_smt.models.hmm import MAX_JUMP
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report import charts
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem

_SENTENCE_LENGTH = 10


def training_charts(model: object) -> list[str]:
    history = model._training if isinstance(model, Translator) else {}
    if isinstance(model, Aligner | PhraseAligner):
        history = {"agreement": model._linker.history}
    found = []
    for key, title in (
        ("perplexities", "Perplexity of src given tgt"),
        ("agreement", "Share of words that both directions link alike"),
    ):
        if history.get(key):
            models = ", ".join(dict.fromkeys(name for name, _ in history[key]))
            found.append(charts.curve(title, f"pass: {models}", history[key]))
    for name, values in history.get("networks", {}).items():
        found.append(
            charts.curve(
                f"Perplexity of the network for {name}", "part of its training", [("", value) for value in values]
            )
        )
    if history.get("tuning"):
        found.append(charts.curve("Dev BLEU", "round of tuning", [("", value) for value in history["tuning"]], first=0))
    return found


def _jumps(title: str, shares: list[float]) -> str:
    return charts.bars(
        title, "from the last word's position; 1 is the next", [(str(n), p) for n, p in enumerate(shares, -MAX_JUMP)]
    )


def order_charts(model: object) -> list[str]:
    found = []
    if isinstance(model, Aligner | PhraseAligner):
        for side, tables in zip(("tgt", "src"), model._linker.tables):
            found.append(_jumps(f"Jumps over the {side} words", tables["jumps"].mean(0).tolist()))
    if isinstance(model, WordSystem):
        found.append(_jumps("Jumps over the tgt words", model._model.starter.tables["jumps"][-1].tolist()))
        places = torch.arange(_SENTENCE_LENGTH, device=model.device)
        lengths = torch.full_like(places, _SENTENCE_LENGTH)
        rows = model._model.log_distortion(places[:, None], places, lengths).exp().tolist()
        found.append(charts.heat_map(f"Distortion: the src position, of {_SENTENCE_LENGTH}", "tgt position", rows))
    if isinstance(model, Translator) and "jumps" in model._training:
        found.append(_jumps("The aligner's jumps over the tgt words", model._training["jumps"]))
    if isinstance(model, PhraseSystem) and model._table.reordering.numel():
        table = model._table.reordering
        shares = table[:: len(table) // 100_000 + 1].float().exp().mean(0).view(2, 3).tolist()
        for name, row in zip(("the phrase before", "the next phrase"), shares):
            points = list(zip(("monotone", "swap", "discontinuous"), row))
            found.append(charts.bars(f"Distortion: orientation to {name}", "mean over the phrase table", points))
    return found
