"""`torch-smt report`"""

import argparse
from pathlib import Path

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "report", "Show what a model learned, as one HTML page.", run)
    parser.add_argument("-m", "--model", metavar="M.pt", help="a translator, an aligner or a phrase aligner")
    parser.add_argument("pairs", nargs="*", metavar="FILE", help="pairs to show: as for -i, or as --src and --tgt")
    arguments.add_corpus(parser)
    parser.add_argument("--gold", metavar="FILE", help="gold links of those pairs")
    parser.add_argument("--documents", nargs=2, metavar=("SRC", "TGT"), help="show their sentence alignment")
    parser.add_argument("--limit", type=int, default=100, metavar="N", help="pairs to show (default: 100)")
    parser.add_argument("--words", type=int, default=15_000, metavar="N", help="words in the lexicon (default: 15000)")
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    flagged = args.input or args.src or args.tgt
    require(len(args.pairs) <= (0 if flagged else 2), "give the pairs once: one file of pairs, or a src and a tgt file")
    require(bool(args.model or args.documents), "give a model with -m, or --documents")
    alone = args.src and not (args.tgt or args.input)
    if alone:
        paths = [args.src]
    elif flagged:
        paths = files.corpus_files(args)
    else:
        paths = args.pairs
    arguments.start(args, [args.model, args.gold, *paths, *(args.documents or ())], [args.output or "-"], "translating")
    model = files.load_model(args, "aligner", "phrase aligner") if args.model else None
    if alone:
        pairs = smt.Bitext.of((line, "") for line in smt.read_lines(args.src, args.encoding))
    else:
        languages = getattr(model, "languages", (None, None))
        pairs = files.read_pairs(args, *paths, languages=languages) if paths else smt.Bitext([], [])
    texts = [smt.read_document(path, encoding=args.encoding).lines for path in args.documents or ()]
    smt.write_report(
        args.output,
        model,
        pairs,
        gold=smt.read_links(args.gold, encoding=args.encoding) if args.gold else None,
        documents=smt.align_documents([(texts[0], texts[1])], device=args.device) if texts else (),
        title=Path(args.model or args.documents[0]).name,
        words=args.words,
        limit=args.limit,
    )
