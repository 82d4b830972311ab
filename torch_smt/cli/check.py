"""`torch-smt check`"""

import argparse
import math

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.formats.ids import ID_TITLE
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import commit_outputs, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name

_TITLES = ("doubt", "pair", "place", "kind", "side", "start", "end", "problem", "src", "tgt")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "check", "List the doubtful places in translations, the worst first.", run)
    arguments.add_corpus(parser)
    arguments.add_pretokenized(parser)
    parser.add_argument(
        "-m", "--model", metavar="M.pt", help="a translator or an aligner; default: learn from the pairs"
    )
    arguments.add_word_list(parser, "--terms", "src terms and the translations that they must have")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="a .tsv, .csv, .jsonl or .html file; default: TSV on stdout"
    )
    parser.add_argument(
        "--min-doubt", type=float, default=0.0, metavar="X", help="list only the pairs doubted this much"
    )
    parser.add_argument(
        "--fail-at", type=float, default=math.inf, metavar="X", help="exit with 1 if a pair is doubted this much"
    )
    arguments.add_memory(parser)


def _content(args: argparse.Namespace, corpus: "smt.Bitext", pairs: list["smt.DoubtfulPair"]) -> bytes | list[str]:
    from torch_smt.formats.writers import table_lines
    from torch_smt.report.doubts import doubts_page

    places = [corpus.place(pair.row) for pair in pairs]
    if _is_page(args.output):
        title = display_name(args.input or args.tgt)
        return doubts_page(title, pairs, places, len(corpus)).encode(errors="replace")
    # Only a corpus that has ids gets a column for them.
    id_titles = [ID_TITLE] if corpus.notes and any(pair.id for pair in corpus.pairs()) else []
    rows = [
        (
            round(pair.doubt, 2),
            pair.row + 1,
            place,
            one.kind,
            one.side,
            one.start,
            one.end,
            one.message,
            pair.src,
            pair.tgt,
            *([corpus.id_of(pair.row)] if id_titles else []),
        )
        for pair, place in zip(pairs, places)
        for one in pair.problems
    ]
    return list(table_lines(args.output, [*_TITLES, *id_titles], rows, needs_header=True))


def _is_page(path: str | None) -> bool:
    return plain_suffix(path or "") in (".html", ".htm")


def run(args: argparse.Namespace) -> None:
    from torch_smt.formats.writers import list_format

    require(args.min_doubt >= 0 and args.fail_at >= 0, "--min-doubt and --fail-at must be numbers from 0 up")
    if not _is_page(args.output):
        list_format(args.output)
    paths = files.corpus_files(args)
    arguments.start(args, [*paths, args.model, args.terms], [args.output or "-"])
    model = files.load_model(args, "aligner") if args.model else None
    corpus = files.read_pairs(args, *paths, languages=getattr(model, "languages", (None, None)))
    terms = files.read_entries(args, args.terms, corpus.languages)

    doubtful = smt.check(corpus, model, terms=terms, pretokenized=args.pretokenized, device=args.device)
    listed = [pair for pair in doubtful if pair.doubt >= args.min_doubt]
    files.write_outputs([(args.output, _content(args, corpus, listed))])
    likely_wrong = sum(pair.doubt >= 1 for pair in doubtful)
    log.info(
        f"{len(doubtful):,} of {len(corpus):,} pairs are doubtful, and {likely_wrong:,} of those most likely wrong"
    )

    # The list is wanted most when the check fails.
    commit_outputs()
    failing = sum(pair.doubt >= args.fail_at for pair in doubtful)
    require(not failing, f"{failing:,} pair(s) have a doubt of {args.fail_at:g} or more")
