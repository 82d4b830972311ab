"""Train, tune and run Moses as the baseline. `translation.py --moses-work` then reads what this leaves behind."""

import json
import os
from pathlib import Path

from timing import benchmark_parser, folder, row, timed, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--src", default="fr")
parser.add_argument("--tgt", default="en")
parser.add_argument("--moses", type=folder, required=True, help="a built mosesdecoder checkout")
parser.add_argument("--kenlm", type=folder, required=True, help="the folder of lmplz and build_binary")
parser.add_argument("--fast-align", type=folder, required=True, help="the folder of atools")
parser.add_argument(
    "--raw", action="store_true", help="tokenise and truecase with Moses's scripts, and undo both to score"
)
args = parser.parse_args()
work = args.work
scripts = args.moses / "scripts" / "training"
moses = args.moses / "bin"
threads = os.cpu_count()
(work / "model").mkdir(parents=True, exist_ok=True)
train, dev, test = (
    [unpacked(args.data / f"{part}.{language}", work) for language in (args.src, args.tgt)]
    for part in ("train", "dev", "test")
)
references = smt.read_lines(test[1])


def rewrite(path: Path, script: str, *flags: object) -> None:
    timed("perl", args.moses / "scripts" / script, *flags, stdin=path, stdout=work / "rewritten")
    (work / "rewritten").replace(path)


def tokenize_and_truecase(language: str, paths: list[Path]) -> None:
    """The casing is learned from the first of the files."""
    for path in paths:
        rewrite(path, "tokenizer/tokenizer.perl", "-l", language)
    casing = work / f"casing.{language}"
    timed("perl", args.moses / "scripts" / "recaser" / "train-truecaser.perl", "--model", casing, "--corpus", paths[0])
    for path in paths:
        rewrite(path, "recaser/truecase.perl", "--model", casing)


if args.raw:
    for language, *paths in zip((args.src, args.tgt), train, dev, test):
        tokenize_and_truecase(language, paths)
for path in (*train, *dev, *test):  # Moses reserves these characters
    path.write_text(path.read_text("utf-8").translate({ord(mark): f"&#{ord(mark)};" for mark in "|[]<>"}), "utf-8")

# fmt: off
training = timed("eflomal-align", "-s", train[0], "-t", train[1], "-f", "forward", "-r", "reverse", "--overwrite",
                 cwd=work)
training += timed(args.fast_align / "atools", "-i", "forward", "-j", "reverse", "-c", "grow-diag-final-and",
                  stdout=work / "aligned.grow-diag-final-and", cwd=work)
training += timed(args.kenlm / "lmplz", "-o", 5, "-S", "1G", stdin=train[1], stdout=work / "lm.arpa")
training += timed(args.kenlm / "build_binary", "lm.arpa", "lm.binary", cwd=work)
training += timed(scripts / "train-model.perl", "-first-step", 4, "-root-dir", work, "-corpus", work / "train",
                  "-f", args.src, "-e", args.tgt, "-alignment", "grow-diag-final-and",
                  "-alignment-file", work / "aligned", "-reordering", "msd-bidirectional-fe", "-cores", threads,
                  "-score-options", "--GoodTuring", "-lm", f"0:5:{work / 'lm.binary'}:8", cwd=work)
row("training, s", training.seconds)

search = ["-search-algorithm", 1, "-cube-pruning-pop-limit", 400, "-threads", threads, "-v", 0]
tuning = timed(scripts / "mert-moses.pl", *dev, moses / "moses", work / "model" / "moses.ini", "--mertdir", moses,
               "--batch-mira", "--return-best-dev", "--maximum-iterations", 6, "--working-dir", work / "tuned",
               "--decoder-flags", " ".join(map(str, search)), cwd=work)
# fmt: on
row("tuning, s", tuning.seconds)

timed(scripts / "filter-model-given-input.pl", work / "filtered", work / "tuned" / "moses.ini", test[0])
command = [str(word) for word in (moses / "moses", "-f", work / "filtered" / "moses.ini", *search)]
translating = timed(*command, stdin=test[0], stdout=work / "test.out")
if args.raw:
    rewrite(work / "test.out", "recaser/detruecase.perl")
    rewrite(work / "test.out", "tokenizer/detokenizer.perl", "-l", args.tgt)
outputs, references = smt.read_lines(work / "test.out"), references if args.raw else smt.read_lines(test[1])
scores = smt.score_translations(outputs, references, pretokenized=not args.raw)
row("test set, s", translating.seconds, "BLEU", scores.bleu, "chrF", scores.chrf)
(work / "run.json").write_text(json.dumps({"command": command, "seconds": training.seconds + tuning.seconds}))
