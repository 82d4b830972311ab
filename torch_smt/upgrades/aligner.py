"""Before format 5, an aligner had no encoder and no link rule of its own."""

from torch_smt.runtime.checkpoint import State


def add_priors(content: State) -> None:
    if content["kind"] == "aligner":
        content["encoder_weights"] = {}
        content["link_rule"] = None
