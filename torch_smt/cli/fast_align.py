"""`torch-smt fast-align`: fast_align's flags and line format, over this package's aligner."""

import argparse
import math
from collections.abc import Iterator
from itertools import chain, groupby
from statistics import fmean

import torch_smt as smt
from torch_smt.align.settings import AlignSettings
from torch_smt.cli import arguments, files
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import atomic_output, write_lines
from torch_smt.runtime.progress import log

_MOST_TENSION = 14


def register(commands: arguments.Commands) -> None:
    parser = arguments.add_command(commands, "fast-align", "Align in one direction, with fast_align's flags.", run)
    add = parser.add_argument
    add("-i", "--input", required=True, metavar="FILE", help="'src ||| tgt' lines")
    add("-r", "--reverse", action="store_true", help="link each src word once, not each tgt word")
    add("-I", "--iterations", type=int, default=5, metavar="N", help="passes in all (default: 5)")
    add("-s", dest="scores", action="store_true", help="add ' ||| ' and each pair's log probability")
    add("-p", "--conditional_probabilities", dest="table", metavar="FILE", help="write the lexical table")
    add("-t", "--beam_threshold", type=float, metavar="X", help="list only log p above -X times a word's best")
    add("-q", "--p0", type=float, metavar="P", help="the null word's probability")
    add("-N", "--no_null_word", action="store_true", help="link every word")
    add("-f", "--force_align", metavar="FILE", help="align line by line with that lexical table, and do not train")
    add("-T", "--diagonal_tension", type=float, metavar="X", help="with -f (default: 4)")
    add("-m", "--mean_srclen_multiplier", type=float, default=1.0, metavar="X", help="with -f: tgt words a src word")
    add("-d", "--favor_diagonal", action="store_true", help="for -f; training always does")
    for flags in (("-o", "--optimize_tension"), ("-v", "--variational_bayes")):
        add(*flags, action="store_true", help="accepted; the model always does as much")
    add("-a", "--alpha", type=float, metavar="X", help="accepted, with a warning: the model has its own prior")
    add("-b", "--thread_buffer_size", type=int, metavar="N", help="accepted; batches are sized by the device")
    arguments.add_memory(parser)


def _force_align(args: argparse.Namespace) -> None:
    from torch_smt.align.forced import MOST_CELLS, ForcedAligner
    from torch_smt.text.lines import display_name, read_line_blocks
    from torch_smt.text.vocabulary import IndexedText, split_tokens

    tension = (4.0 if args.diagonal_tension is None else args.diagonal_tension) if args.favor_diagonal else None
    null = 0.0 if args.no_null_word else 0.08 if args.p0 is None else args.p0
    aligner = ForcedAligner(
        *ForcedAligner.read_table(args.force_align, args.encoding), tension, null, args.mean_srclen_multiplier
    )
    done, turn = 0, -1 if args.reverse else 1
    with atomic_output(None) as stream:
        for lines in read_line_blocks(args.input, args.encoding):
            pairs = [[split_tokens(side) for side in (line if line.strip() else "|||").split("|||")] for line in lines]
            for number, sides in enumerate(pairs, done + 1):
                where = f"{display_name(args.input)}, line {number}"
                require(len(sides) == 2, f"{where}: expected one ||| between the two sentences")
                require(len(sides[0]) * len(sides[1]) <= MOST_CELLS, f"{where}: has over {MOST_CELLS:,} pairs of words")
            texts = [[" ".join(sides[side]) for sides in pairs] for side in (0, 1)]
            places, scores = aligner.align(*map(IndexedText.of, texts[::turn]))
            links = (
                " ".join("{}-{}".format(*(i, j)[::turn]) for j, i in enumerate(row) if i >= 0)
                for row in places.tolist()
            )
            write_lines(stream, map("{} ||| {} ||| {} ||| {:g}".format, *texts, links, scores.tolist()))
            stream.flush()
            done += len(lines)


def _table_lines(aligner: "smt.Aligner", args: argparse.Namespace) -> Iterator[str]:
    from torch_smt.align.forced import NULL_WORD
    from torch_smt.align.lexicon import LINKED, SEEN

    side = aligner.linker.lexicon.sides[int(not args.reverse)]
    unlinked = (side.counts[:, SEEN] - side.counts[:, LINKED]).clamp(min=0)
    nulls = (
        (NULL_WORD, *entry)
        for entry in zip(side.vocabulary.words, (unlinked / unlinked.sum()).tolist())
        if entry[1] > 0
    )
    for _, run in groupby(chain(aligner.translations(reverse=args.reverse), nulls), lambda entry: entry[0]):
        entries = [(given, word, math.log(share)) for given, word, share in run]
        best = max(value for _, _, value in entries)
        least = -math.inf if args.beam_threshold is None else min(best, -best * args.beam_threshold)
        yield from (f"{given}\t{word}\t{value:g}" for given, word, value in entries if value >= least)


def _report(alignments: "smt.Alignments", reverse: bool) -> None:
    """The two lines that force_align.py looks for. The tension is that whose links are as far from the diagonal."""
    sample = [pair for pair in alignments[:: len(alignments) // 2000 + 1] if pair.links]
    sizes = [(len(pair.src_spans), len(pair.tgt_spans)) for pair in sample]
    offsets = [abs((i + 1) / m - (j + 1) / n) for pair, (m, n) in zip(sample, sizes) for i, j in pair.links]
    ratio = fmean([m / n if reverse else n / m for m, n in sizes] or [1])
    log.info(f"expected target length = source length * {ratio:g}")
    log.info(f"final tension: {1 / max(fmean(offsets or [0.25]), 1 / _MOST_TENSION):g}")


def run(args: argparse.Namespace) -> None:
    from torch_smt.align.forced import WORST_SCORE
    from torch_smt.align.formats import write_links

    require(args.iterations >= 1, f"-I must be at least 1, not {args.iterations}")
    require(args.p0 is None or 0 <= args.p0 < 1, f"-q must be from 0 to below 1, not {args.p0}")
    require(0 <= (args.diagonal_tension or 0) <= 500, f"-T must be from 0 to 500, not {args.diagonal_tension}")
    require(0 < args.mean_srclen_multiplier < math.inf, f"-m must be above 0, not {args.mean_srclen_multiplier}")
    require(not (args.force_align and args.table), "-f does not train, so it has no table to write with -p")
    arguments.start(args, [args.input, args.force_align], ["-", args.table])
    if args.force_align:
        _force_align(args)
        return
    if args.alpha is not None or args.diagonal_tension is not None:
        log.warning("-a and -T have no effect on training: the model has its own prior, and learns its jumps")
    diagonal = min(args.iterations // 2, AlignSettings().diagonal_passes)
    settings = AlignSettings(diagonal_passes=diagonal, hmm_passes=args.iterations - diagonal, link_rule=False)
    null = 0.0 if args.no_null_word else args.p0
    aligner = smt.Aligner(
        settings, device=args.device, hmm=None if null is None else smt.Hmm(null_probability=max(null, 1e-9))
    )
    alignments = aligner.train(smt.read_bitext(args.input, encoding=args.encoding, packed=True))
    links, scores = alignments.corpus_links, None
    if args.scores:
        scores = links.log_likelihoods[int(not args.reverse)].masked_fill(links.has_empty_side, WORST_SCORE)
    if args.table:
        files.write_output(args.table, _table_lines(aligner, args))
    alignments = alignments.of_kind("reverse" if args.reverse else "forward")
    with atomic_output(None) as stream:
        write_links(stream, alignments, scores=scores)
    _report(alignments, args.reverse)
