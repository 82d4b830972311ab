"""A 5-gram model of `train.en[.gz]` beside KenLM: building it, and scoring the same text."""

import time
from collections.abc import Callable

import kenlm
import torch
from timing import TORCH_SMT, benchmark_parser, folder, row, timed, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--kenlm", type=folder, help="the folder of lmplz")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
text, arpa = unpacked(args.data / "train.en", args.work), args.work / "ours.arpa"

for output in (arpa.with_suffix(".pt"), arpa):
    row(f"lm train to {output.suffix}", timed(*TORCH_SMT, "lm", "train", "-i", text, "-o", output, "--device", "cpu"))
if args.kenlm:
    row(
        "lmplz, s",
        timed(args.kenlm / "lmplz", "-o", 5, "-S", "1G", stdin=text, stdout=args.work / "theirs.arpa").seconds,
    )

model, peer = smt.LanguageModel.load(arpa.with_suffix(".pt"), device="cpu"), kenlm.Model(str(arpa))
test = smt.read_lines(args.data / "test.en")
row("test perplexity", model.perplexity(test))
lines = smt.read_lines(text)
for prune in ([0], [0, 0, 1], [0, 1]):
    pruned = smt.LanguageModel.train(lines, prune=prune, device="cpu")
    cells = [f"{pruned.ngrams.size:,} n-grams", "perplexity", pruned.perplexity(test)]
    if args.kenlm:
        their_arpa = args.work / "theirs.arpa"
        timed(args.kenlm / "lmplz", "-o", 5, "-S", "1G", "--prune", *prune, stdin=text, stdout=their_arpa)
        theirs = kenlm.Model(str(their_arpa))
        gap = max(abs(score - theirs.score(line)) for score, line in zip(pruned.score(test), test))
        cells.append(f"a line's score is within {gap:.5f} of lmplz's")
    row(f"--prune {' '.join(map(str, prune))}", *cells)

rows = sorted((model.vocabulary.ids(line.split()) for line in lines), key=len)
batches = [torch.nn.utils.rnn.pad_sequence(rows[n : n + 50_000], batch_first=True) for n in range(0, len(rows), 50_000)]


def millions_a_second(score: Callable[[], object]) -> float:
    """The best of three."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        score()
        seconds.append(time.perf_counter() - start)
    return sum(map(len, rows)) / min(seconds) / 1e6


row("million words a second, from ids", millions_a_second(lambda: list(map(model.log_probabilities, batches))))
row("million words a second, from text", millions_a_second(lambda: model.score(lines)))
row("the kenlm package, from text", millions_a_second(lambda: [peer.score(line) for line in lines]))
