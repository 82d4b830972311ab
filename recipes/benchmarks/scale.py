"""Time, memory and quality under `--memory`, on the Hansards and on a corpus of 3 million pairs made from them.

The big corpus is not real text. It is the Hansards over and over, and each copy spells a new quarter of the words
outside the commonest 300 differently, on both sides. So its words, word pairs, phrases and n-grams keep growing.
"""

import random
from collections import Counter
from itertools import chain, islice
from multiprocessing import Process
from pathlib import Path

from timing import TORCH_SMT, benchmark_parser, printed, row, timed, unpacked

STEPS = ("align", "train", "pruning")

parser = benchmark_parser(__doc__)
parser.add_argument("--steps", nargs="+", choices=STEPS, default=STEPS)
parser.add_argument("--pairs", type=int, default=3_000_000, help="in the big corpus")
parser.add_argument("--train-memory", default="7G")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
gold, hansards = args.data / "align" / "hansards", args.data / "translate" / "hansards"
dev_pairs, test_pairs = (len((gold / f"{part}.gold").read_text().splitlines()) for part in ("dev", "test"))
big, tenth = args.work / "big.txt", args.work / "tenth.txt"


def respelled(lines: list[str], rare: list[str], copy: int) -> list[str]:
    rng, mark = random.Random(copy), "qxzjwvkybf"[copy]
    new = {word: mark + word + mark for word in rare if rng.random() < 0.25} if copy else {}
    return [" ".join([new.get(word, word) for word in line.split(" ")]) for line in lines]


def make_corpus() -> None:
    lines = unpacked(gold / "bitext.txt", args.work).read_text("utf-8").splitlines()
    rare = [word for word, _ in Counter(chain.from_iterable(line.split(" ") for line in lines)).most_common()[300:]]
    with big.open("w", encoding="utf-8") as stream:
        copies = chain.from_iterable(respelled(lines, rare, copy) for copy in range(10))
        stream.writelines(f"{line}\n" for line in islice(copies, args.pairs))
    tenth.write_text("".join(f"{line}\n" for line in lines[: args.pairs // 10]), "utf-8")
    for path in (tenth, big):
        with path.open(encoding="utf-8") as stream:
            row(f"{path.name}, distinct words", len({word for line in stream for word in line.split()}))


def align(name: str, corpus: Path, *flags: str) -> None:
    links = args.work / "links"
    cost = timed(*TORCH_SMT, "align", "-i", corpus, "-o", links, "--device", "cpu", *flags)
    with links.open("rb") as stream:
        (args.work / "test.links").write_bytes(b"".join(islice(stream, dev_pairs, dev_pairs + test_pairs)))
    row(
        name,
        cost,
        "AER",
        printed("AER", *TORCH_SMT, "evaluate", "-i", args.work / "test.links", "--gold", gold / "test.gold"),
    )


def train(name: str, *flags: object) -> None:
    model, output = args.work / "model.pt", args.work / "output"
    dev = "--dev-src", hansards / "dev.fr", "--dev-tgt", hansards / "dev.en"
    cost = timed(*TORCH_SMT, "train", *flags, *dev, "--pretokenized", "--device", "cpu", "-o", model)
    timed(*TORCH_SMT, "translate", "-m", model, "-i", hansards / "test.fr", "-o", output)
    row(
        name,
        cost,
        "BLEU",
        printed("BLEU", *TORCH_SMT, "evaluate", "-i", output, "--ref", hansards / "test.en", "--pretokenized"),
    )


def split_sides() -> None:
    """French to English."""
    with big.open(encoding="utf-8") as lines, (args.work / "big.fr-en").open("w", encoding="utf-8") as stream:
        stream.writelines(" ||| ".join(line.rstrip("\n").split(" ||| ")[::-1]) + "\n" for line in lines)


def apart(work: object) -> None:
    """In another process, since a child's peak memory starts at its parent's."""
    process = Process(target=work)
    process.start()
    process.join()


if not big.exists():
    apart(make_corpus)
if "align" in args.steps:
    for flags in ((), ("--memory", "2G")):
        align(f"align a tenth {' '.join(flags)}", tenth, *flags)
        align(f"align all {' '.join(flags)}", big, *flags)
if "train" in args.steps:
    split_sides()
    train(f"train all --memory {args.train_memory}", "-i", args.work / "big.fr-en", "--memory", args.train_memory)
if "pruning" in args.steps:
    for flags in (("--memory", "1G"), ("--memory", "2G")):
        align(f"align Hansards {' '.join(flags)}", gold / "bitext.txt.gz", *flags)
        sides = "--src", hansards / "train.fr.gz", "--tgt", hansards / "train.en.gz"
        train(f"train Hansards {' '.join(flags)}", *sides, *flags)
