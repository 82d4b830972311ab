"""`torch-smt concordance`"""

import argparse
import sys

import torch_smt as smt
from torch_smt.cli import arguments, files
from torch_smt.glossary.settings import CONCORDANCE_SIDES, USUAL_LIMIT
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import check_checkpoint_name, plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name

FORMATS = ("text", "tsv", "jsonl", "html")
_USUAL_EXAMPLES = {"text": 3, "tsv": 3, "jsonl": 3, "html": 20}


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "concordance", "Show how a phrase was translated, and where.", run)
    parser.add_argument("phrases", nargs="*", metavar="PHRASE", help="in either language; quote one of several words")
    parser.add_argument("--queries", metavar="FILE", help="more phrases, one on each line")
    arguments.add_corpus(parser, several="repeated")
    arguments.add_pretokenized(parser)
    arguments.add_check_inputs(parser)
    parser.add_argument("--save", metavar="INDEX.pt", help="keep the index, which holds the corpus's text")
    parser.add_argument("-m", "--model", metavar="INDEX.pt", help="a saved index, in place of a corpus")
    parser.add_argument("--side", choices=CONCORDANCE_SIDES, default="both", help="where to look (default: both)")
    about = "sentence pairs to show for each rendering (default: 3, and 20 on a page)"
    parser.add_argument("--examples", type=int, metavar="N", help=about)
    about = f"read so many places of a common phrase; 0 for all (default: {USUAL_LIMIT})"
    parser.add_argument("--limit", type=int, default=USUAL_LIMIT, metavar="N", help=about)
    parser.add_argument("--format", choices=FORMATS, help="default: as the output's name says, or text")
    arguments.add_output(parser)


def _format(args: argparse.Namespace) -> str:
    from torch_smt.formats.writers import output_format

    if not args.format and plain_suffix(args.output or "") in (".html", ".htm"):
        return "html"
    return output_format(args.output, args.format, FORMATS, "text")


def _phrases(args: argparse.Namespace) -> list[str]:
    """Returns the phrases, each once. They are checked before any training."""
    from torch_smt.glossary.concordance import check_phrase

    for phrase in args.phrases:
        check_phrase(phrase)
    lines = files.read_texts(args, [args.queries]) if args.queries else []
    for number, line in enumerate(lines, 1):
        try:
            require("\t" not in line.strip(), "has several cells: give one phrase on each line")
            if line.strip():
                check_phrase(line)
        except SmtError as error:
            raise SmtError(f"{display_name(args.queries)}, line {number}: {error}") from None
    phrases = dict.fromkeys(" ".join(phrase.split()) for phrase in [*args.phrases, *lines] if phrase.strip())
    require(bool(phrases) or not args.queries, f"{display_name(args.queries or '')}: has no phrase")
    require(bool(phrases or args.save), "give a PHRASE or --queries to look up, or --save to keep the index")
    return list(phrases)


def _write(args: argparse.Namespace, format: str, index: "smt.Concordance", phrases: list[str]) -> None:
    from torch_smt.report import concordance as shown

    limit = args.limit or None
    answers = [shown.Answer(phrase, index.lookup(phrase, side=args.side, limit=limit)) for phrase in phrases]
    missing = [answer.phrase for answer in answers if not answer.renderings]
    if missing and format in ("tsv", "jsonl"):
        log.info(f"{len(missing):,} of {len(phrases):,} phrase(s) were not found, such as {missing[0]!r}")

    examples = _USUAL_EXAMPLES[format] if args.examples is None else args.examples
    if format == "html":
        files.write_outputs([(args.output, shown.page(answers, examples).encode(errors="replace"))])
    elif format == "text":
        is_terminal = args.output in (None, "-") and sys.stdout.isatty()
        marks = shown.HIGHLIGHT if is_terminal else shown.BRACKETS
        files.write_output(args.output, shown.text_lines(answers, examples, marks))
    else:
        files.write_output(args.output, (shown.table_lines if format == "tsv" else shown.json_lines)(answers, examples))


def run(args: argparse.Namespace) -> None:
    require(args.limit >= 0 and (args.examples or 0) >= 0, "--limit and --examples cannot be negative")
    if args.model:
        require(not (args.input or args.src or args.tgt), "give a corpus or a saved index with -m, but not both")
    format = _format(args)
    check_checkpoint_name(args.save)
    inputs = [args.model] if args.model else files.corpora_files(args)
    arguments.start(args, [*inputs, args.queries], [args.output or "-", args.save])
    phrases = _phrases(args)

    if args.model:
        index = smt.Concordance.load(args.model)
    else:
        index = smt.Concordance.train(files.read_joined(args), pretokenized=args.pretokenized, device=args.device)
    if phrases:
        _write(args, format, index, phrases)
    if args.save:
        index.save(args.save)
