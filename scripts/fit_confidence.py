"""Fit the weights of a draft's confidence to the sentence chrF of some dev sets.

Only the order of one system's drafts matters, so each set's own mean is taken off first, and all sets count alike.
"""

import argparse

import torch
from sacrebleu import sentence_chrf

import torch_smt as smt
from torch_smt.systems.confidence import Signals, signals
from torch_smt.systems.translation import as_draft


def examples(model: str, src: str, tgt: str) -> torch.Tensor:
    """Returns [drafts, signals + 1], with the chrF last."""
    dev = smt.read_bitext(src, tgt)
    rows = []
    for (best,), reference in zip(smt.load(model).nbest(dev.src), dev.tgt):
        if best.src_tokens and not best.is_exact_match:
            rows.append([*signals(as_draft(best)), sentence_chrf(best.text, [reference]).score / 100])
    return torch.tensor(rows, dtype=torch.float64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dev", nargs=3, action="append", required=True, metavar=("MODEL", "SRC", "TGT"))
    sets = [examples(*files) for files in parser.parse_args().dev]

    centred = torch.cat([(rows - rows.mean(0)) / (len(rows) * rows[:, -1].std()).sqrt() for rows in sets])
    weights = torch.linalg.lstsq(centred[:, :-1], centred[:, -1:]).solution[:, 0]
    base = torch.stack([(rows[:, -1] - rows[:, :-1] @ weights).mean() for rows in sets]).mean()
    print(f"_BASE = {base:.3f}")
    print(f"_WEIGHTS = {Signals(*weights.round(decimals=3).tolist())}")


if __name__ == "__main__":
    main()
