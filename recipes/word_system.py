"""The word system of Brown et al. (1990), stage by stage, on any corpus. A rerun resumes.

As it stands it gives what `torch-smt train --model word` gives. Copy this one file, and change a stage.
"""

import argparse
from pathlib import Path

import torch

import torch_smt as smt


def build(corpus: smt.EncodedCorpus, dev: smt.Bitext | None, cache: Path) -> smt.WordSystem:
    # Without smoothing, a rare tgt word would claim all the src words of its few sentences.
    em = smt.EM(corpus, smoothing=5, cache=cache)
    em.train(smt.Model1(), passes=3)
    em.train(smt.DiagonalModel(), passes=2)
    em.train(smt.Hmm(), passes=4)
    model3 = em.train(smt.Model3(), passes=3)
    lm = smt.train_language_model(corpus, cache=cache)
    system = smt.WordSystem(corpus, em.table, model3, lm=lm)
    if dev is not None:
        system.tune(dev, cache=cache)
    return system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    about = "a src and a tgt file, or one file of pairs"
    parser.add_argument("--train", nargs="+", required=True, metavar="FILE", help=about)
    parser.add_argument("--dev", nargs="+", default=[], metavar="FILE", help="the same, to tune on")
    parser.add_argument("--test", nargs="+", default=[], metavar="FILE", help="the same, to translate into M.test.out")
    parser.add_argument("--pretokenized", action="store_true", help="spaces already separate the tokens")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="M.pt", help="stages are kept in M.stages")
    parser.add_argument("--seed", type=int, default=0, help="for a random stage that you add; these have none")
    parser.add_argument("--device", default="auto")
    args = parser.parse_args()
    test_output = args.output.with_suffix(".test.out")
    if max(len(args.train), len(args.dev), len(args.test)) > 2:
        parser.error("a corpus is one file or two")
    for path in (*args.train, *args.dev, *args.test):
        if Path(path).resolve() in (args.output.resolve(), test_output.resolve()):
            parser.error(f"{path}: refusing to write over an input")

    try:
        smt.configure()
        torch.manual_seed(args.seed)
        train = smt.read_bitext(*args.train, packed=True)
        dev = smt.read_bitext(*args.dev, languages=train.languages) if args.dev else None
        test = smt.read_bitext(*args.test, languages=train.languages) if args.test else None
        corpus = smt.encode(train, pretokenized=args.pretokenized, device=args.device)
        build(corpus, dev, args.output.with_suffix(".stages")).save(args.output)
        print(f"Saved {args.output}")
        if test:
            translations = smt.load(args.output, device=args.device).translate(test.src)
            test_output.write_text("".join(f"{line}\n" for line in translations), "utf-8", newline="\n")
            print(smt.score_translations(translations, test.tgt, pretokenized=args.pretokenized))
    except (smt.SmtError, OSError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
