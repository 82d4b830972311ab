"""What each of the aligner's views gains: the dev AER with all of them, without each, and with none.

Each folder holds `bitext.txt[.gz]` and `dev.gold`, the gold links of its first lines. The votes' threshold is chosen
anew for each set of views, as the one that is best over all folders, so that none loses by the default's threshold.
"""

import argparse
from pathlib import Path
from statistics import mean
from unittest import mock

import torch_smt as smt
from torch_smt.align import linker, views

CHOICES = (("pieces", "roots"), ("pieces",), ("roots",), ())
THRESHOLDS = [hundredths / 100 for hundredths in range(25, 56, 3)]


def error_rates(folder: Path, kinds: tuple[str, ...]) -> list[float]:
    """Returns the dev AER at each threshold."""
    corpus = smt.read_bitext(next(folder.glob("bitext.txt*")))
    gold = smt.read_links(folder / "dev.gold")

    def chosen_views(encoded):
        return [view for view in views.views_of(encoded) if view.kind in kinds]

    aligner = smt.Aligner(device="cpu")
    aligner.linker.keeps_doubtful = True
    with mock.patch.object(linker, "views_of", chosen_views):
        pairs = aligner.train(corpus)[: len(gold.sure)]
    rates = []
    for threshold in THRESHOLDS:
        links = [{link for link, share in zip(pair.links, pair.probabilities) if share > threshold} for pair in pairs]
        rates.append(smt.score_links(links, gold).aer)
    return rates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    folders = parser.parse_args().folders
    print("views", "threshold", *(folder.name for folder in folders), "mean", sep="\t")
    for kinds in CHOICES:
        by_threshold = dict(zip(THRESHOLDS, zip(*(error_rates(folder, kinds) for folder in folders))))
        threshold, rates = min(by_threshold.items(), key=lambda item: mean(item[1]))
        print("+".join(kinds) or "none", threshold, *(f"{rate:.2f}" for rate in (*rates, mean(rates))), sep="\t")
