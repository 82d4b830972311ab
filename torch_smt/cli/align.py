"""`torch-smt align`"""

import argparse
from typing import IO

import torch_smt as smt
from torch_smt.align.settings import LINK_KINDS, TOKENIZERS, AlignSettings
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import atomic_output, write_lines

_LEAST_BYTES_FOR_A_GPU = 2_000_000
FORMATS = ("links", "offsets", "jsonl", "a3", "tags", "labels")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "align", "Link the words of sentence pairs.", run)
    arguments.add_corpus(parser)
    parser.add_argument("--raw", action="store_true", help="the text is not tokenised yet")
    parser.add_argument("--tokenizer", choices=TOKENIZERS, default="auto", help="with --raw: how Korean is split")
    parser.add_argument("--fast", action="store_true", help="trade accuracy for speed")
    arguments.add_word_list(parser, "--dictionary", "word pairs to start from")
    parser.add_argument("-m", "--model", metavar="A.pt", help="align with a saved aligner instead of training one")
    parser.add_argument("--update", action="store_true", help="with -m: go on training it on this text")
    parser.add_argument("--save", metavar="A.pt", help="save the aligner")
    arguments.add_cache(parser)
    arguments.add_memory(parser)
    parser.set_defaults(shared=True)
    group = parser.add_argument_group("output")
    arguments.add_output(parser)
    group.add_argument("--links", choices=LINK_KINDS, help="default: symmetric, or forward for a3")
    group.add_argument(
        "--format", choices=FORMATS, help="default: as the output's name says, or links, or offsets for raw text"
    )
    group.add_argument("--probabilities", action="store_true", help="write each link's probability after it")
    group.add_argument("--scores", action="store_true", help="write each pair's score after its links")
    group.add_argument("--labels", metavar="FILE", help="BIO labels of the src tokens, to project onto tgt")
    group.add_argument("--lexicon", metavar="FILE", help="also write P(tgt | src) as Marian's shortlist reads it")
    arguments.add_settings(parser, AlignSettings())


def _open_aligner(args: argparse.Namespace) -> "smt.Aligner":
    if args.model:
        aligner = smt.Aligner.load(args.model, device=args.device)
        require(aligner.raw or not args.raw, f"{args.model} was trained on tokenised text, so it cannot take --raw")
    else:
        aligner = smt.Aligner(raw=args.raw, tokenizer=args.tokenizer, device=args.device)
    aligner.settings = arguments.read_settings(args, AlignSettings.fast() if args.fast else aligner.settings)
    return aligner


def _write(stream: IO[bytes], args: argparse.Namespace, alignments: "smt.Alignments", marked: list[str]) -> None:
    from torch_smt.align import formats

    if args.format == "links":
        formats.write_links(
            stream, alignments, args.probabilities, alignments.corpus_links.scores if args.scores else None
        )
    elif args.format == "offsets":
        write_lines(stream, formats.offset_lines(alignments, args.probabilities, args.scores))
    elif args.format in ("a3", "jsonl"):
        write_lines(stream, formats.a3_lines(alignments) if args.format == "a3" else formats.json_lines(alignments))
    elif args.format == "tags":
        write_lines(stream, map(smt.project_tags, alignments, marked))
    else:
        lines = []
        for number, (pair, labels) in enumerate(zip(alignments, marked), 1):
            try:
                lines.append(" ".join(smt.project_labels(pair, labels.split())))
            except SmtError as error:
                raise SmtError(f"{args.labels}, line {number}: {error}") from None
        write_lines(stream, lines)


def run(args: argparse.Namespace) -> None:
    from torch_smt.align.formats import shortlist_lines
    from torch_smt.corpus.bitext import check_same_length

    trains = args.update or not args.model
    require(bool(args.model) or not args.update, "--update needs an aligner: give -m")
    require(trains or not args.dictionary, "--dictionary acts in training: add --update")
    require(
        args.format in (None, "labels") if args.labels else args.format != "labels",
        "--labels goes with the format labels",
    )
    inputs = [*files.corpus_files(args), args.model, args.dictionary, args.labels]
    arguments.start(args, inputs, [args.output or "-", args.save, args.lexicon])
    arguments.choose_device(args, files.corpus_files(args), _LEAST_BYTES_FOR_A_GPU)
    aligner, corpus = _open_aligner(args), files.read_corpus(args)
    named = "labels" if args.labels else files.named_format(args.output, ("jsonl", "a3"))
    args.format = args.format or named or ("offsets" if aligner.raw else "links")
    extras = args.probabilities or args.scores
    require(not extras or args.format in FORMATS[:3], f"the format {args.format} has no probabilities or scores")
    marked = smt.read_lines(args.labels, args.encoding) if args.labels else []
    if args.labels:
        check_same_length(marked, corpus.src, args.labels, "the corpus")
    if args.format == "tags":
        marked, corpus = list(corpus.src), smt.Bitext(map(smt.strip_tags, corpus.src), corpus.tgt)
    dictionary = files.read_entries(args, args.dictionary, corpus.languages)
    with files.resuming(args, args.output or args.save) as cache:
        alignments = aligner.train(corpus, dictionary=dictionary, cache=cache) if trains else aligner.align(corpus)
        if args.rank:
            return
        kind = args.links or ("forward" if args.format == "a3" else "symmetric")
        with atomic_output(args.output) as stream:
            _write(stream, args, alignments.of_kind(kind), marked)
        if args.lexicon:
            files.write_output(args.lexicon, shortlist_lines(aligner.translations()))
        if args.save:
            aligner.save(args.save)
