"""Train, tune and translate, on a folder with tokenised `{train,dev,test}.LANGUAGE[.gz]`."""

import json
import re
import time
from pathlib import Path

from timing import TORCH_SMT, benchmark_parser, folder, row, timed, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--src", default="fr")
parser.add_argument("--tgt", default="en")
parser.add_argument("--model", default="phrase")
parser.add_argument("--preset", default="default")
parser.add_argument("--beams", type=int, nargs="*", default=[1, 2, 4, 8, 16, 24, 100], help="those to time")
parser.add_argument("--moses-work", type=folder, help="the --work folder of moses.py, to run that system too")
parser.add_argument("--their-tables", action="store_true", help="also decode with Moses's tables and weights")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
train, dev, test = (
    [unpacked(args.data / f"{part}.{language}", args.work) for language in (args.src, args.tgt)]
    for part in ("train", "dev", "test")
)
model = args.work / f"{args.model}.pt"
output = args.work / "test.out"
pairs = smt.read_bitext(*test)


def bleu(lines: list[str], references: Path = test[1]) -> float:
    return smt.score_translations(lines, smt.read_lines(references), pretokenized=True).bleu


files = ["--src", train[0], "--tgt", train[1], "--dev-src", dev[0], "--dev-tgt", dev[1], "--pretokenized"]
row(
    "text to tuned checkpoint",
    timed(*TORCH_SMT, "train", *files, "--model", args.model, "--preset", args.preset, "--device", "cpu", "-o", model),
)
cost = timed(*TORCH_SMT, "translate", "-m", model, "-i", test[0], "-o", output, "--device", "cpu")
row("test set, whole process", cost, "BLEU", bleu(smt.read_lines(output)))
system = smt.load(model, device="cpu")
row("search errors, %", 100 * smt.evaluate(system, pairs).search_errors / len(pairs))
for beam in args.beams:
    start = time.perf_counter()
    lines = system.translate(pairs.src, beam=beam)
    speed = len(pairs) / (time.perf_counter() - start)
    row(f"beam {beam}, once loaded", speed, "sentences/s", "BLEU", bleu(lines))

if args.moses_work:
    run = json.loads((args.moses_work / "run.json").read_text())
    src, tgt = (args.moses_work / path.name for path in test)
    row("Moses, text to tuned system, s", run["seconds"])
    loading = timed(*run["command"]).seconds
    limits = (400, 50, 10) if loading < 2 else (400,)  # a long load would drown the quicker runs
    for limit in limits:
        command = [str(limit) if word == "400" else word for word in run["command"]]
        cost = timed(*command, stdin=src, stdout=output)
        speed = len(pairs) / (cost.seconds - loading)
        score = bleu(smt.read_lines(output), tgt)
        row(f"Moses, pop limit {limit}", cost.seconds, "s", speed, "sentences/s once loaded", "BLEU", score)
    if args.their_tables:
        ini = (args.moses_work / "filtered" / "moses.ini").read_text()
        (args.work / "moses.ini").write_text(re.sub(r"lm\.binary", "lm.arpa", ini))
        lines = smt.load(args.work / "moses.ini", device="cpu").translate(smt.read_lines(src))
        row("our decoder, Moses's tables", "BLEU", bleu(lines, tgt))
