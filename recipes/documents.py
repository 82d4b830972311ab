"""From two folders of documents to a checkpoint that translates: pair, align, clean, train, save, reload."""

import argparse
from pathlib import Path

import torch_smt as smt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--src", nargs="+", required=True, metavar="DOC", help="a folder of documents, or some files")
parser.add_argument("--tgt", nargs="+", required=True, metavar="DOC", help="a folder, or their translations in order")
parser.add_argument("--src-lang", metavar="CODE")
parser.add_argument("--tgt-lang", metavar="CODE")
parser.add_argument("--split", action="store_true", help="plain text is running text, not a sentence a line")
parser.add_argument("--encoder", metavar="NAME_OR_FOLDER", help="a pretrained encoder, to pair and align with")
parser.add_argument("--output", type=Path, default=Path("checkpoints/documents.pt"), metavar="M.pt")
parser.add_argument("--device", default="auto")
args = parser.parse_args()

try:
    smt.configure()
    aligned = smt.align_files(
        args.src,
        args.tgt,
        languages=(args.src_lang, args.tgt_lang),
        split=args.split,
        encoder=args.encoder,
        device=args.device,
    )
    found = aligned.bitext()
    bad = smt.find_bad_pairs(found, device=args.device)
    corpus = found[[row for row in range(len(found)) if row not in bad]]
    print(f"{len(aligned.pairs):,} pairs of documents gave {len(found):,} pairs, of which {len(corpus):,} are kept.")

    smt.train(corpus, device=args.device).save(args.output)
    print(f"Saved {args.output}. The first pairs come out as:")
    for sentence, translation in zip(corpus.src, smt.load(args.output, device=args.device).translate(corpus.src[:3])):
        print(f"{sentence}\n  -> {translation}")
except smt.SmtError as error:
    parser.exit(1, f"error: {error}\n")
if aligned.unreadable:
    parser.exit(1, f"error: these files could not be read, and were left out: {', '.join(aligned.unreadable)}\n")
