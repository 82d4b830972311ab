"""`torch-smt align`"""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

import torch_smt as smt
from torch_smt.align.settings import LINK_KINDS, TOKENIZERS, AlignSettings
from torch_smt.cli import arguments, files
from torch_smt.formats.scripture.projects import is_scripture
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import atomic_output, check_checkpoint_name, write_lines

_FORMATS_WITH_SCORES = ("links", "offsets", "jsonl")
FORMATS = (*_FORMATS_WITH_SCORES, "a3", "tags", "labels")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "align", "Link the words of sentence pairs.", run)
    arguments.add_corpus(parser)
    parser.add_argument("--raw", action="store_true", help="the text is not tokenised yet")
    parser.add_argument("--tokenizer", choices=TOKENIZERS, default="auto", help="with --raw: how Korean is split")
    parser.add_argument("--fast", action="store_true", help="trade accuracy for speed")
    parser.add_argument("-m", "--model", metavar="A.pt", help="align with a saved aligner, word system or EM")
    parser.add_argument("--update", action="store_true", help="with -m: go on training it on this text")
    parser.add_argument("--save", metavar="A.pt", help="save the aligner")
    arguments.add_cache(parser)
    arguments.add_memory(parser)
    parser.set_defaults(shared=True)
    _add_priors(parser)
    group = parser.add_argument_group("output")
    arguments.add_output(parser)
    group.add_argument("--links", choices=LINK_KINDS, help="default: symmetric, or forward for a3")
    group.add_argument(
        "--format", choices=FORMATS, help="default: as the output's name says, or links, or offsets for raw text"
    )
    group.add_argument("--probabilities", action="store_true", help="write each link's probability after it")
    group.add_argument("--scores", action="store_true", help="write each pair's score after its links")
    group.add_argument("--direction-scores", action="store_true", help="write its forward and reverse scores there")
    group.add_argument("--labels", metavar="FILE", help="BIO labels of the src tokens, to project onto tgt")
    group.add_argument("--lexicon", metavar="FILE", help="also write P(tgt | src) as Marian's shortlist reads it")
    group.add_argument("--word-pairs", metavar="FILE", help="also write CSV with counts and both probabilities")
    arguments.add_settings(parser, AlignSettings())


def _add_priors(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--encoder", metavar="NAME_OR_FOLDER", help="a pretrained encoder to guide the links; a name is downloaded")
    add("--encoder-pairs", type=int, metavar="N", help="let it read only the first N pairs (default: all)")
    arguments.add_word_list(parser, "--dictionary", "word pairs to start from")
    add("--dictionary-weights", metavar="COLUMN", help="its column of how many links each entry counts for")
    add("--known-links", metavar="FILE", help="i-j links to keep, counted from 0, with a line for each first pair")
    add("--fit-rule", metavar="GOLD", help="fit the link rule to the gold links of the first pairs")
    add("--gold-base", type=int, choices=(0, 1), help="the number of the first word in that gold (default: guessed)")


def _open_model(args: argparse.Namespace) -> "smt.Aligner | smt.EM":
    """Returns a new aligner, or what `-m` holds. A word system is given as its `EM`."""
    from torch_smt.runtime.checkpoint import read_checkpoint
    from torch_smt.runtime.device import resolve_device

    if not args.model:
        return smt.Aligner(raw=args.raw, tokenizer=args.tokenizer, device=args.device)
    builders: dict[str, Callable[[Any], smt.Aligner | smt.EM]] = {
        "aligner": smt.Aligner.from_state,
        "word": lambda state: smt.WordSystem.from_state(state).em,
        "EM": lambda state: smt.EM.from_state(state),
    }
    return read_checkpoint(args.model, builders, resolve_device(args.device))


def _check_one_direction(args: argparse.Namespace) -> None:
    """Refuses what only an aligner can do, since a word model is of one direction and is not trained here."""
    given = {
        "--update": args.update,
        "--save": args.save,
        "--lexicon": args.lexicon,
        "--word-pairs": args.word_pairs,
        "--direction-scores": args.direction_scores,
        "--encoder": args.encoder,
        "--known-links": args.known_links,
        "--fast": args.fast,
        f"--links {args.links}": args.links not in (None, "reverse"),
        "the format a3": args.format == "a3",
        "a setting of the aligner": arguments.read_settings(args, AlignSettings()) != AlignSettings(),
    }
    for flag, is_given in given.items():
        require(not is_given, f"{flag} needs an aligner, but {args.model} is a word model of one direction")


def _output_format(args: argparse.Namespace, is_raw: bool) -> str:
    if args.labels:
        return "labels"
    return args.format or files.named_format(args.output, ("jsonl", "a3")) or ("offsets" if is_raw else "links")


def _label_lines(alignments: "Iterable[smt.Alignment]", src_labels: Sequence[str], name: str) -> Iterator[str]:
    for number, (pair, labels) in enumerate(zip(alignments, src_labels), 1):
        try:
            yield " ".join(smt.project_labels(pair, labels.split()))
        except SmtError as error:
            raise SmtError(f"{name}, line {number}: {error}") from None


def _score_names(args: argparse.Namespace) -> list[str]:
    """Returns the fields of an `Alignment` that are to follow its links."""
    names = ["score"] if args.scores else []
    if args.direction_scores:
        names += ["forward_score", "reverse_score"]
    return names


def _write(
    stream: IO[bytes],
    args: argparse.Namespace,
    corpus: "smt.Bitext",
    alignments: "Iterable[smt.Alignment]",
    marked: Sequence[str],
) -> None:
    """`marked` has what is to be projected from each src: its labels, or its text with the tags."""
    from torch_smt.align import formats, one_direction, projection

    if args.format == "links" and isinstance(alignments, smt.Alignments):
        scores = formats.score_columns(alignments, _score_names(args))
        formats.write_links(stream, alignments, args.probabilities, scores)
    elif args.format == "links":
        write_lines(stream, one_direction.link_lines(alignments, args.probabilities, args.scores))
    elif args.format == "offsets":
        write_lines(stream, formats.offset_lines(alignments, args.probabilities, _score_names(args)))
    elif args.format == "a3" and isinstance(alignments, smt.Alignments):
        write_lines(stream, formats.a3_lines(alignments))
    elif args.format == "jsonl":
        write_lines(stream, formats.json_lines(alignments, map(corpus.id_of, range(len(corpus)))))
    elif args.format == "tags":
        write_lines(stream, projection.tagged_lines(list(alignments), marked))
    else:
        # All are made first, so that a bad line leaves nothing on standard output.
        write_lines(stream, list(_label_lines(alignments, marked, args.labels)))


def _check_flags(args: argparse.Namespace) -> None:
    if args.update:
        require(bool(args.model), "--update needs an aligner: give -m")
    elif args.model:
        require(not args.dictionary, "--dictionary acts in training: add --update")
        require(not args.fit_rule, "--fit-rule acts in training: add --update")
    require(args.encoder_pairs is None or bool(args.encoder), "--encoder-pairs goes with --encoder")
    require(args.encoder_pairs is None or args.encoder_pairs > 0, "--encoder-pairs must be at least 1")
    require(not args.dictionary_weights or bool(args.dictionary), "--dictionary-weights goes with --dictionary")
    require(args.gold_base is None or bool(args.fit_rule), "--gold-base goes with --fit-rule")
    if args.format:
        require(bool(args.labels) == (args.format == "labels"), "--labels goes with the format labels")
    check_checkpoint_name(args.save)


def _align(
    args: argparse.Namespace, aligner: "smt.Aligner", corpus: "smt.Bitext", cache: str | None
) -> "smt.Alignments":
    """Reads the priors' files, loads any encoder, and links the corpus."""
    from torch_smt.cli.prior_files import read_dictionary, read_gold, read_known_links

    dictionary = read_dictionary(args, corpus)
    known_links = read_known_links(args, corpus)
    gold = read_gold(args, corpus)
    aligner.encoder = args.encoder
    aligner.warn_of_missing_encoder(args.model)
    if args.model and not args.update:
        return aligner.align(corpus, known_links=known_links, encoder_pairs=args.encoder_pairs)
    return aligner.train(
        corpus, dictionary=dictionary, known_links=known_links, encoder_pairs=args.encoder_pairs, gold=gold, cache=cache
    )


def run(args: argparse.Namespace) -> None:
    from torch_smt.align.formats import shortlist_lines, word_pair_lines
    from torch_smt.align.one_direction import model_alignments

    _check_flags(args)
    corpus_files = files.corpus_files(args)
    inputs = [*corpus_files, args.model, args.dictionary, args.known_links, args.fit_rule, args.labels]
    arguments.start(args, inputs, [args.output or "-", args.save, args.lexicon, args.word_pairs])
    args.raw = args.raw or any(map(is_scripture, corpus_files))  # no book is tokenised
    model = _open_model(args)
    is_raw = model.raw if isinstance(model, smt.Aligner) else not model.facts.src_tokenizer.pretokenized
    require(is_raw or not args.raw, f"{args.model} was trained on tokenised text, so it cannot take --raw or USFM")
    for flag, path in (("--known-links", args.known_links), ("--fit-rule", args.fit_rule)):
        require(not (path and is_raw), f"{flag} numbers the tokens between spaces, so it needs tokenised text")
    args.format = _output_format(args, is_raw)
    if isinstance(model, smt.Aligner):
        model.settings = arguments.read_settings(args, AlignSettings.fast() if args.fast else model.settings)
    else:
        _check_one_direction(args)
    if args.probabilities or _score_names(args):
        require(args.format in _FORMATS_WITH_SCORES, f"the format {args.format} has no probabilities or scores")

    corpus = files.read_corpus(args)
    marked: Sequence[str] = []
    if args.format == "labels":
        marked = files.read_like(args, args.labels, corpus.src, "the corpus")
    elif args.format == "tags":
        marked = corpus.src
        corpus = smt.Bitext(map(smt.strip_tags, corpus.src), corpus.tgt)

    if not isinstance(model, smt.Aligner):
        if not args.rank:
            with atomic_output(args.output) as stream:
                _write(stream, args, corpus, model_alignments(model, corpus), marked)
        return
    with files.resuming(args, args.output or args.save) as cache:
        alignments = _align(args, model, corpus, cache)
        if args.rank:
            return  # the first worker writes for all
        kind = args.links or ("forward" if args.format == "a3" else "symmetric")
        with atomic_output(args.output) as stream:
            _write(stream, args, corpus, alignments.of_kind(kind), marked)
        if args.lexicon:
            files.write_output(args.lexicon, shortlist_lines(model.translations()))
        if args.word_pairs:
            files.write_output(args.word_pairs, word_pair_lines(model.lexicon()))
        if args.save:
            model.save(args.save)
