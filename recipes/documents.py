"""From translated documents to a checkpoint that translates: split, align the sentences, train, save, reload."""

import argparse
from pathlib import Path

import torch_smt as smt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--src", nargs="+", required=True, metavar="DOC", help="a sentence a line, unless --split")
parser.add_argument("--tgt", nargs="+", required=True, metavar="DOC", help="their translations, in the same order")
parser.add_argument("--split", nargs=2, metavar="CODE", help="split running text, in these two languages")
parser.add_argument("--output", type=Path, default=Path("checkpoints/documents.pt"), metavar="M.pt")
parser.add_argument("--device", default="auto")
args = parser.parse_args()
if len(args.src) != len(args.tgt):
    parser.error("give as many --tgt documents as --src")


def read(path: str, side: int) -> list[str]:
    lines = smt.read_lines(path)
    return smt.split_sentences(lines, args.split[side]) if args.split else lines


try:
    smt.configure()
    texts = [(read(src, 0), read(tgt, 1)) for src, tgt in zip(args.src, args.tgt)]
    documents = smt.align_documents(texts, names=args.src, device=args.device)
    corpus = smt.Bitext.of((src, tgt) for document in documents for src, tgt, _ in document.pairs(threshold=0.7))
    smt.train(corpus, device=args.device).save(args.output)
    print(f"Saved {args.output}, trained on {len(corpus):,} pairs. The first of them come out as:")
    for sentence, translation in zip(corpus.src, smt.load(args.output, device=args.device).translate(corpus.src[:3])):
        print(f"{sentence}\n  -> {translation}")
except smt.SmtError as error:
    parser.exit(1, f"error: {error}\n")
