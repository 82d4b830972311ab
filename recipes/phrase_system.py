"""The phrase system, stage by stage, on any corpus. A rerun resumes.

As it stands it gives what `torch-smt train` gives. Copy this one file, and change a stage.
"""

import argparse
from pathlib import Path

import torch

import torch_smt as smt

FEWEST_PAIRS_FOR_NETWORKS = 1000
RETRAINED_BELOW = 10_000
LETTERS_FOR_NEW_TEXT = 0.08


def assemble(links: smt.LinkedCorpus, seed: int, cache: Path) -> smt.PhraseSystem:
    corpus = links.corpus
    networks = []
    global_lexicon = None
    if len(corpus) >= FEWEST_PAIRS_FOR_NETWORKS:
        networks = [smt.train_network(links, kind, seed=seed, cache=cache) for kind in ("words", "lexicon", "jumps")]
        global_lexicon = smt.train_global_lexicon(corpus, seed=seed, cache=cache)
    return smt.PhraseSystem(
        links,
        smt.build_phrase_table(links, cache=cache),
        lm=smt.train_language_model(corpus, cache=cache),
        class_lm=smt.train_class_model(corpus, cache=cache),
        affix_lm=smt.train_affix_model(corpus, cache=cache),
        networks=networks,
        global_lexicon=global_lexicon,
        trees=smt.grow_context_trees(links, cache=cache),
        transliterator=smt.train_transliterator(links, cache=cache),
    )


def build(corpus: smt.EncodedCorpus, dev: smt.Bitext | None, seed: int, cache: Path) -> smt.PhraseSystem:
    links = smt.preorder(smt.link_words(corpus, cache=cache), seed=seed, cache=cache)
    rest = links
    if dev is None:
        rest, dev = links.hold_out(seed)
    tuned = assemble(rest, seed, cache)
    if len(dev):
        tuned.tune(dev, cache=cache)
    if len(rest.corpus) == len(corpus) or len(corpus) >= RETRAINED_BELOW:
        return tuned
    # A small corpus would miss the pairs that were held out, so it is trained again with them.
    system = assemble(links, seed, cache)
    system.weights = tuned.weights
    if "letters" in system.weights:  # new text comes out shorter than the pairs that were held out
        system.weights["letters"] = (system.weights["letters"][0] + LETTERS_FOR_NEW_TEXT,)
    return system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    about = "a src and a tgt file, or one file of pairs"
    parser.add_argument("--train", nargs="+", required=True, metavar="FILE", help=about)
    parser.add_argument("--dev", nargs="+", default=[], metavar="FILE", help="the same, to tune on")
    parser.add_argument("--test", nargs="+", default=[], metavar="FILE", help="the same, to translate into M.test.out")
    parser.add_argument("--pretokenized", action="store_true", help="spaces already separate the tokens")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="M.pt", help="stages are kept in M.stages")
    parser.add_argument("--seed", type=int, default=0, help="for the networks and the held-out pairs")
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
        build(corpus, dev, args.seed, args.output.with_suffix(".stages")).save(args.output)
        print(f"Saved {args.output}")
        if test:
            translations = smt.load(args.output, device=args.device).translate(test.src)
            test_output.write_text("".join(f"{line}\n" for line in translations), "utf-8", newline="\n")
            print(smt.score_translations(translations, test.tgt, pretokenized=args.pretokenized))
    except (smt.SmtError, OSError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
