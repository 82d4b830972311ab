"""`torch-smt fast-align`: fast_align's flags and line format, over this package's aligner."""

import argparse
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from statistics import fmean

import torch_smt as smt
from torch_smt.align.settings import AlignSettings
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import SmtError, require
from torch_smt.runtime.files import atomic_output, write_lines
from torch_smt.runtime.progress import log
from torch_smt.text.lines import display_name, read_line_blocks

_USUAL_TENSION = 4.0
_HIGHEST_LEARNED_TENSION = 14
_HIGHEST_GIVEN_TENSION = 500
_USUAL_NULL_PROBABILITY = 0.08
_PAIRS_TO_ESTIMATE_FROM = 2000
_SEPARATOR = re.compile(r"(?<![^ ])\|\|\|(?![^ ])")


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "fast-align", "Align in one direction, with fast_align's flags.", run)
    add = parser.add_argument
    add("-i", "--input", required=True, metavar="FILE", help="'src ||| tgt' lines, or a tab between the sides")
    add("-r", "--reverse", action="store_true", help="link each src word once, not each tgt word")
    add("-I", "--iterations", type=int, default=5, metavar="N", help="passes in all (default: 5)")
    add("-s", dest="scores", action="store_true", help="add ' ||| ' and each pair's log probability")
    add("-p", "--conditional_probabilities", dest="table", metavar="FILE", help="write the lexical table")
    add("-t", "--beam_threshold", type=float, metavar="X", help="list only log p above -X times a word's best")
    add("-q", "--p0", type=float, metavar="P", help="the null word's probability")
    add("-N", "--no_null_word", action="store_true", help="link every word")
    add("-f", "--force_align", metavar="FILE", help="align line by line with that lexical table, and do not train")
    add("-T", "--diagonal_tension", type=float, metavar="X", help="with -f; it implies -d (default: 4)")
    add("-m", "--mean_srclen_multiplier", type=float, default=1.0, metavar="X", help="with -f: tgt words a src word")
    add("-d", "--favor_diagonal", action="store_true", help="for -f; training always does")
    for flags in (("-o", "--optimize_tension"), ("-v", "--variational_bayes")):
        add(*flags, action="store_true", help="accepted; the model always does as much")
    add("-a", "--alpha", type=float, metavar="X", help="accepted, with a warning: the model has its own prior")
    add("-b", "--thread_buffer_size", type=int, metavar="N", help="accepted; batches are sized by the device")
    arguments.add_memory(parser)


def _sides(line: str, is_forced: bool) -> list[str]:
    """Parts a line as fast_align does: a tab stands for `|||`, and the first of those ends the src.

    In training, where the links are our own anyway, a tab in a line that has `|||` is only a space.
    """
    if not line.strip():
        return ["", ""]
    spaced = line.replace("\t", " " if "|||" in line and not is_forced else " ||| ")
    sides = _SEPARATOR.split(spaced, maxsplit=1)
    return sides if len(sides) == 2 else spaced.split("|||", maxsplit=1)


def _read_blocks(args: argparse.Namespace) -> Iterator["smt.Bitext"]:
    """Yields the pairs a block at a time. Every line is a pair: this format has no header."""
    done = 0
    for lines in read_line_blocks(args.input, args.encoding):
        pairs = [_sides(line, is_forced=bool(args.force_align)) for line in lines]
        for number, sides in enumerate(pairs, done + 1):
            if len(sides) != 2:
                place = f"{display_name(args.input)}, line {number}"
                raise SmtError(f"{place}: expected ||| or a tab between the two sentences")
        yield smt.Bitext([src for src, _ in pairs], [tgt for _, tgt in pairs])
        done += len(lines)


def _null_probability(args: argparse.Namespace, default: float) -> float:
    if args.no_null_word:
        return 0.0
    return default if args.p0 is None else args.p0


def _tension(args: argparse.Namespace) -> float | None:
    """Returns None if the diagonal is not favoured."""
    if args.diagonal_tension is not None:
        return args.diagonal_tension
    return _USUAL_TENSION if args.favor_diagonal else None


def _link_text(places: Sequence[int], reverse: bool) -> str:
    """`places` has the given word of each generated word, or -1. A link is always written with its src place first."""
    links = [(given, generated) for generated, given in enumerate(places) if given >= 0]
    return " ".join(f"{j}-{i}" if reverse else f"{i}-{j}" for i, j in links)


def _force_align(args: argparse.Namespace) -> None:
    """Answers each block as soon as it is read, since force_align.py waits for each line's answer."""
    from torch_smt.align.forced import MOST_CELLS, ForcedAligner
    from torch_smt.text.vocabulary import IndexedText, split_tokens

    table = ForcedAligner.read_table(args.force_align, args.encoding)
    null_probability = _null_probability(args, _USUAL_NULL_PROBABILITY)
    aligner = ForcedAligner(*table, _tension(args), null_probability, args.mean_srclen_multiplier)
    done = 0
    with atomic_output(None) as stream:
        for block in _read_blocks(args):
            src = IndexedText.of(block.src)
            tgt = IndexedText.of(block.tgt)
            for number, cells in enumerate((src.lines.lengths * tgt.lines.lengths).tolist(), done + 1):
                place = f"{display_name(args.input)}, line {number}"
                require(cells <= MOST_CELLS, f"{place}: has over {MOST_CELLS:,} pairs of words")
            places, scores = aligner.align(tgt, src) if args.reverse else aligner.align(src, tgt)
            for pair, row, score in zip(block, places.tolist(), scores.tolist()):
                sides = [" ".join(split_tokens(side)) for side in pair]
                write_lines(stream, [" ||| ".join([*sides, _link_text(row, args.reverse), f"{score:g}"])])
            stream.flush()
            done += len(block)


def _table_lines(aligner: "smt.Aligner", args: argparse.Namespace) -> Iterator[str]:
    """Yields `given generated log-probability` lines. The null word gives each word as often as that had no link."""
    from torch_smt.align.forced import NULL_WORD
    from torch_smt.align.lexicon import LINKED, SEEN

    generated = aligner.linker.lexicon.sides[0 if args.reverse else 1]
    unlinked = (generated.counts[:, SEEN] - generated.counts[:, LINKED]).clamp(min=0)
    shares = (unlinked / unlinked.sum()).tolist()
    null_entries = [(NULL_WORD, word, share) for word, share in zip(generated.vocabulary.words, shares) if share > 0]

    entries = chain(aligner.translations(reverse=args.reverse), null_entries)
    for given, own_entries in groupby(entries, lambda entry: entry[0]):
        logs = {word: math.log(share) for _, word, share in own_entries}
        best = max(logs.values())
        least = -math.inf if args.beam_threshold is None else min(best, -best * args.beam_threshold)
        yield from (f"{given}\t{word}\t{value:g}" for word, value in logs.items() if value >= least)


def _report(alignments: "smt.Alignments", reverse: bool) -> None:
    """Prints the two lines that force_align.py looks for in the log.

    Our model has no tension, so the one printed is that under which links would lie as far from the diagonal as ours.
    """
    ratios = []
    distances = []
    for pair in alignments[:: len(alignments) // _PAIRS_TO_ESTIMATE_FROM + 1]:
        if pair.links:
            src_length = len(pair.src_spans)
            tgt_length = len(pair.tgt_spans)
            ratios.append(src_length / tgt_length if reverse else tgt_length / src_length)
            distances += [abs((i + 1) / src_length - (j + 1) / tgt_length) for i, j in pair.links]
    mean_distance = fmean(distances) if distances else 1 / _USUAL_TENSION
    log.info(f"expected target length = source length * {fmean(ratios or [1]):g}")
    log.info(f"final tension: {1 / max(mean_distance, 1 / _HIGHEST_LEARNED_TENSION):g}")


def _read_corpus(args: argparse.Namespace) -> "smt.Bitext":
    from torch_smt.text.packed import PackedLines

    src = PackedLines()
    tgt = PackedLines()
    for block in _read_blocks(args):
        src.extend(block.src)
        tgt.extend(block.tgt)
    return smt.Bitext(src, tgt)


def _train(args: argparse.Namespace) -> None:
    from torch_smt.align.forced import WORST_SCORE
    from torch_smt.align.formats import write_links

    if args.alpha is not None or args.diagonal_tension is not None:
        log.warning("-a and -T have no effect on training: the model has its own prior, and learns its jumps")
    diagonal_passes = min(args.iterations // 2, AlignSettings().diagonal_passes)
    hmm_passes = args.iterations - diagonal_passes
    settings = AlignSettings(diagonal_passes=diagonal_passes, hmm_passes=hmm_passes, link_rule=False)
    hmm = None
    if args.no_null_word or args.p0 is not None:
        hmm = smt.Hmm(null_probability=max(_null_probability(args, 0.0), 1e-9))  # an HMM needs some
    aligner = smt.Aligner(settings, device=args.device, hmm=hmm)
    alignments = aligner.train(_read_corpus(args))

    scores = None
    if args.scores:
        links = alignments.corpus_links
        scores = links.log_likelihoods[0 if args.reverse else 1].masked_fill(links.has_empty_side, WORST_SCORE)
    if args.table:
        files.write_output(args.table, _table_lines(aligner, args))
    alignments = alignments.of_kind("reverse" if args.reverse else "forward")
    with atomic_output(None) as stream:
        write_links(stream, alignments, scores=scores)
    _report(alignments, args.reverse)


def run(args: argparse.Namespace) -> None:
    require(args.iterations >= 1, f"-I must be at least 1, not {args.iterations}")
    require(args.p0 is None or 0 <= args.p0 < 1, f"-q must be from 0 to below 1, not {args.p0}")
    tension = args.diagonal_tension or 0
    require(0 <= tension <= _HIGHEST_GIVEN_TENSION, f"-T must be from 0 to {_HIGHEST_GIVEN_TENSION}, not {tension}")
    require(0 < args.mean_srclen_multiplier < math.inf, f"-m must be above 0, not {args.mean_srclen_multiplier}")
    require(not (args.force_align and args.table), "-f does not train, so it has no table to write with -p")
    arguments.start(args, [args.input, args.force_align], ["-", args.table])
    if args.force_align:
        _force_align(args)
    else:
        _train(args)
