"""Fit the aligner's link rule to dev sets, and report each set's AER under a rule that has not seen its language.

Each folder holds `bitext.txt[.gz]` and `dev.gold`, the gold links of its first lines. Folders whose names end alike
(`xlwa-es`, `bible-es`) count as one language.
"""

import argparse
import json
from pathlib import Path

import torch
from torch.nn.functional import binary_cross_entropy_with_logits

import torch_smt as smt
from torch_smt.align.link_evidence import MEAN
from torch_smt.align.link_rule import THRESHOLD, LinkRule
from torch_smt.align.linker import Linker
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.neural.fitting import Schedule, fit
from torch_smt.tensors.adam import Adam
from torch_smt.text.vocabulary import IndexedText

UNITS, STEPS, DECAY = 8, 3000, 5e-5
WRONG, SURE, POSSIBLE = range(3)


def examples(folder: Path) -> tuple[torch.Tensor, torch.Tensor, int]:
    """The candidates' inputs and labels, and the number of sure links."""
    corpus, gold = smt.read_bitext(next(folder.glob("bitext.txt*"))), smt.read_links(folder / "dev.gold")
    settings, device = smt.AlignSettings(link_rule=False), torch.device("cpu")
    encoded = EncodedBitext.of(IndexedText.of(corpus.src), IndexedText.of(corpus.tgt), settings.max_length, device)
    linker = Linker(settings, device)
    trainer, directions = linker.fit(encoded)
    shard = next(trainer.last_pass(directions, lambda _, shard: shard))  # the gold pairs come first
    slotted, chooser = shard.slotted, linker.chooser(shard.model, trainer.sides, shard.estimates)
    all_inputs, all_labels = [], []
    for number, (batch, slots) in enumerate(zip(slotted.batches, slotted.slots)):
        rows, labels = encoded.rows[batch.rows], torch.full(batch.shape, -1)
        for pair in (rows < len(gold.sure)).nonzero()[:, 0].tolist():
            labels[:, :, pair] = torch.where(slots[:, :, pair] > 0, WRONG, -1)
            for i, j in gold.possible[rows[pair]]:
                labels[i, j, pair] = SURE if (i, j) in gold.sure[rows[pair]] else POSSIBLE
        if (labels >= 0).any():
            inputs, candidates = chooser.evidence(shard.expect(number, slice(None))).candidate_inputs()
            all_inputs.append(inputs[labels[candidates] >= 0])
            all_labels.append(labels[candidates & (labels >= 0)])
    return torch.cat(all_inputs), torch.cat(all_labels), sum(map(len, gold.sure))


def fitted_rule(sets: list[tuple[torch.Tensor, torch.Tensor, int]]) -> LinkRule:
    """Each set weighs the same. A possible link is neither right nor wrong."""
    torch.manual_seed(0)
    known = [(inputs[labels != POSSIBLE], labels[labels != POSSIBLE].float()) for inputs, labels, _ in sets]
    weights = [
        (0.3 * torch.randn(shape)).requires_grad_() for shape in ((known[0][0].shape[1] + 1, UNITS), (UNITS + 1,))
    ]

    def loss_of(_: int) -> torch.Tensor:
        drawn = []
        for inputs, labels in known:
            rows = torch.randint(len(labels), (256,))
            drawn.append((inputs[rows], labels[rows]))
        inputs, labels = map(torch.cat, zip(*drawn))
        loss = binary_cross_entropy_with_logits(LinkRule(*weights).symmetric().logits(inputs), labels)
        return loss + DECAY * sum(part[:-1].square().sum() for part in weights)

    fit("link rule", range(STEPS), loss_of, {Adam(weights): 0.03}, Schedule(falling_share=1))
    return LinkRule(*(part.detach() for part in weights))


def error_rate(linked: torch.Tensor, labels: torch.Tensor, sure: int) -> float:
    return 100 * float(1 - ((labels[linked] == SURE).sum() + (labels[linked] != WRONG).sum()) / (linked.sum() + sure))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("-o", "--output", type=Path, help="torch_smt/align/link_rule.json, to replace the rule")
    args = parser.parse_args()
    sets = {folder.name: examples(folder) for folder in args.folders}
    for name, (inputs, labels, sure) in sets.items():
        rule = fitted_rule([examples for other, examples in sets.items() if other[-3:] != name[-3:]]).symmetric()
        plain, ruled = inputs[:, MEAN] > 0.5, rule.logits(inputs).sigmoid() > THRESHOLD
        print(
            f"{name}: mean posterior {error_rate(plain, labels, sure):.1f}, rule {error_rate(ruled, labels, sure):.1f}"
        )
    if args.output:
        rule = fitted_rule(list(sets.values()))
        hidden = ",\n  ".join(json.dumps(row) for row in rule.hidden.double().round(decimals=3).tolist())
        output = rule.output.double().round(decimals=3).tolist()
        args.output.write_text(f'{{"hidden": [\n  {hidden}\n], "output": {output}}}\n')


if __name__ == "__main__":
    main()
