"""What `word_system.py` and `phrase_system.py` share: their arguments, and what they do with a trained system."""

import argparse
from collections.abc import Callable
from pathlib import Path

import torch_smt as smt

Build = Callable[[smt.EncodedCorpus, smt.Bitext | None, Path], smt.Translator]


def run(about: str | None, build: Build) -> None:
    """`build` takes the encoded corpus, the dev set and the folder of the stage cache."""
    parser = argparse.ArgumentParser(description=about)
    for part in ("train", "dev", "test"):
        about = "a src and a tgt file, or one file of pairs"
        parser.add_argument(f"--{part}", nargs="+", required=part == "train", metavar="FILE", help=about)
    parser.add_argument("--pretokenized", action="store_true", help="spaces already separate the tokens")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="M.pt", help="stages are kept in M.stages")
    parser.add_argument("--device", default="auto")
    args = parser.parse_args()
    files = [*args.train, *(args.dev or ()), *(args.test or ())]
    if any(len(paths or ()) > 2 for paths in (args.train, args.dev, args.test)):
        parser.error("a corpus is one file or two")
    if args.output.resolve() in [Path(path).resolve() for path in files]:
        parser.error(f"{args.output}: refusing to write over an input")
    try:
        smt.configure()
        train = smt.read_bitext(*args.train, packed=True)
        dev, test = (paths and smt.read_bitext(*paths, languages=train.languages) for paths in (args.dev, args.test))
        corpus = smt.encode(train, pretokenized=args.pretokenized, device=args.device)
        build(corpus, dev, args.output.with_suffix(".stages")).save(args.output)
        print(f"Saved {args.output}")
        if test:
            translations = smt.load(args.output, device=args.device).translate(test.src)
            print(smt.score_translations(translations, test.tgt, pretokenized=args.pretokenized))
    except smt.SmtError as error:
        parser.exit(1, f"error: {error}\n")
