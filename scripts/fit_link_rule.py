"""Fit one of the aligner's link rules to dev sets, and report each set's AER under a rule that never saw its language.

Each folder holds `bitext.txt[.gz]` and `dev.gold`, the gold links of its first lines. Folders whose names end alike
(`xlwa-es`, `bible-es`) count as one language.

With `--encoder` it fits the second rule, on `cased.txt.gz` where a folder has it. That rule must also serve a tiny
corpus, so it learns from the dev pairs aligned a few at a time too. `--ciphers` adds figures for a language that the
encoder knows in part or not at all, by writing tgt in cipher. Nothing is fitted to those.
"""

import argparse
import json
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch

import torch_smt as smt
from torch_smt.align.link_evidence import INPUTS, MEAN
from torch_smt.align.link_rule import ENCODER_RULE_SHARE, THRESHOLD, LinkRule
from torch_smt.align.linker import Linker
from torch_smt.align.linking import gold_examples, with_encoder_weighed
from torch_smt.align.priors import CellTable, Parts, Priors
from torch_smt.align.rule_fitting import Examples, Gold, fit_rule
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.formats.link_files import GoldLinks
from torch_smt.runtime.stages import Stages
from torch_smt.text.vocabulary import IndexedText

CPU = torch.device("cpu")
UNITS = 8
UNITS_WITH_ENCODER = 16
STEPS = 3000
ROWS_A_STEP = 256
DECAY = 5e-5
PAIRS_READ = 2000
FEW_PAIRS = 8
CIPHERS = {"half in cipher": 0.5, "in cipher": 1.0}
CIPHER_GROUP = 8


@dataclass(frozen=True)
class DevSet:
    name: str
    condition: str
    examples: Examples
    sure_links: int
    trust: float  # in the encoder

    @property
    def language(self) -> str:
        return self.name[-3:]

    def error_rate(self, is_linked: torch.Tensor) -> float:
        right = self.examples.is_sure[is_linked].sum() + self.examples.is_possible[is_linked].sum()
        return 100 * float(1 - right / (is_linked.sum() + self.sure_links))


def enciphered(lines: Sequence[str], share: float) -> list[str]:
    """Respells that share of the distinct words, by exchanging letters that are about as common. Names stay."""
    counts = Counter(letter for line in lines for letter in line if letter.isalpha() and not letter.isupper())
    letters = "".join(letter for letter, _ in counts.most_common())
    groups = [letters[start : start + CIPHER_GROUP] for start in range(0, len(letters), CIPHER_GROUP)]
    key = str.maketrans(letters, "".join(group[2:] + group[:2] for group in groups))

    def respelled(place: int, word: str) -> str:
        is_name = place > 0 and word[:1].isupper()
        is_chosen = zlib.crc32(word.lower().encode()) < share * 2**32
        return word.lower().translate(key) if is_chosen and not is_name else word

    return [" ".join(respelled(*item) for item in enumerate(line.split(" "))) for line in lines]


def priors_of(corpus: smt.Bitext, encoder: smt.Encoder, cache: Path | None) -> Priors:
    read = corpus[:PAIRS_READ]

    def similarities() -> dict:
        return vars(encoder.similarities(IndexedText.of(read.src), IndexedText.of(read.tgt)))

    table = CellTable(**Stages(cache, CPU, encoder.name, read.src, read.tgt).run("similarities", (), similarities))
    src, tgt = IndexedText.of(corpus.src), IndexedText.of(corpus.tgt)
    priors = replace(Priors.of(Parts.of(src.lines, tgt.lines), src.lines, tgt.lines), similarities=table)
    return with_encoder_weighed(priors, Linker(smt.AlignSettings(), CPU), (src, tgt), PAIRS_READ)


def examples(corpus: smt.Bitext, gold: GoldLinks, priors: Priors | None) -> Examples:
    """Trains an aligner, and returns its candidates in the pairs that have gold."""
    texts = IndexedText.of(corpus.src), IndexedText.of(corpus.tgt)
    linker = Linker(smt.AlignSettings(), CPU)
    encoded = EncodedBitext.of(*texts, linker.settings.max_length, CPU)
    trainer, directions = linker.fit(encoded, priors=priors.select(encoded.rows) if priors else None)
    return Examples.joined(gold_examples(linker, trainer, directions, texts, Gold.of(gold, texts), priors is not None))


def examples_of_few_pairs(corpus: smt.Bitext, gold: GoldLinks, priors: Priors) -> Examples:
    parts = []
    for start in range(0, len(gold.sure), FEW_PAIRS):
        run = slice(start, min(start + FEW_PAIRS, len(gold.sure)))
        parts.append(examples(corpus[run], GoldLinks(gold.sure[run], gold.possible[run]), priors.run(run)))
    return Examples.joined(parts)


def plain_set(folder: Path) -> DevSet:
    corpus = smt.read_bitext(next(folder.glob("bitext.txt*")))
    gold = smt.read_links(folder / "dev.gold")
    return DevSet(folder.name, "no encoder", examples(corpus, gold, None), sum(map(len, gold.sure)), trust=0.0)


def encoder_sets(folder: Path, encoder: smt.Encoder, cache: Path | None, ciphers: bool) -> list[DevSet]:
    cased = folder / "cased.txt.gz"
    corpus = smt.read_bitext(cased if cased.exists() else next(folder.glob("bitext.txt*")))
    gold = smt.read_links(folder / "dev.gold")
    sure_links = sum(map(len, gold.sure))
    priors = priors_of(corpus, encoder, cache)
    sets = [
        DevSet(folder.name, "whole", examples(corpus, gold, priors), sure_links, priors.trust),
        DevSet(folder.name, "few pairs", examples_of_few_pairs(corpus, gold, priors), sure_links, priors.trust),
    ]
    if ciphers:
        for condition, share in CIPHERS.items():
            hidden = smt.Bitext(corpus.src, enciphered(corpus.tgt, share))
            priors = priors_of(hidden, encoder, cache)
            sets.append(DevSet(folder.name, condition, examples(hidden, gold, priors), sure_links, priors.trust))
    return sets


def weight_decay(rule: LinkRule) -> torch.Tensor:
    """The last row of each layer is its bias, which is free."""
    return DECAY * (rule.hidden[:-1].square().sum() + rule.output[:-1].square().sum())


def fitted_rule(sets: Sequence[DevSet], units: int, seed: int = 0) -> LinkRule:
    generator = torch.Generator().manual_seed(seed)
    inputs = sets[0].examples.inputs.shape[1]
    start = LinkRule(*(0.3 * torch.randn(shape, generator=generator) for shape in ((inputs + 1, units), (units + 1,))))
    return fit_rule([dev.examples for dev in sets], start, weight_decay, STEPS, ROWS_A_STEP, generator)


def write_rule(rule: LinkRule, path: Path) -> None:
    hidden = ",\n  ".join(json.dumps(row) for row in rule.hidden.double().round(decimals=3).tolist())
    output = rule.output.double().round(decimals=3).tolist()
    path.write_text(f'{{"hidden": [\n  {hidden}\n], "output": {output}}}\n')


def report(dev: DevSet, rule: LinkRule, encoder_rule: LinkRule | None) -> None:
    inputs = dev.examples.inputs
    probabilities = rule.symmetric().logits(inputs[:, :INPUTS]).sigmoid()
    if encoder_rule and dev.trust:
        by_encoder = encoder_rule.symmetric().logits(inputs).sigmoid()
        probabilities = torch.lerp(probabilities, by_encoder, ENCODER_RULE_SHARE * dev.trust)
    plain = dev.error_rate(inputs[:, MEAN] > 0.5)
    ruled = dev.error_rate(probabilities > THRESHOLD)
    print(
        f"{dev.name}, {dev.condition}: trust {dev.trust:.2f}, mean posterior {plain:.1f}, rule {ruled:.1f}", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--encoder", metavar="NAME_OR_FOLDER", help="fit the rule that reads an encoder")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the encoder's similarities")
    parser.add_argument("--ciphers", action="store_true", help="also report with tgt in cipher")
    parser.add_argument("-o", "--output", type=Path, help="the rule's file in torch_smt/align, to replace it")
    args = parser.parse_args()
    plain = [plain_set(folder) for folder in args.folders]
    with_encoder = []
    if args.encoder:
        encoder = smt.Encoder(args.encoder)
        for folder in args.folders:
            with_encoder += encoder_sets(folder, encoder, args.cache, args.ciphers)
    learned = [dev for dev in with_encoder if dev.condition not in CIPHERS]

    for language in dict.fromkeys(dev.language for dev in plain):
        rule = fitted_rule([dev for dev in plain if dev.language != language], UNITS)
        others = [dev for dev in learned if dev.language != language]
        encoder_rule = fitted_rule(others, UNITS_WITH_ENCODER) if others else None
        for dev in plain + with_encoder:
            if dev.language == language:
                report(dev, rule, encoder_rule)
    if args.output:
        write_rule(fitted_rule(learned, UNITS_WITH_ENCODER) if learned else fitted_rule(plain, UNITS), args.output)


if __name__ == "__main__":
    main()
