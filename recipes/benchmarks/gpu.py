"""Checks the GPU path against the tensor code and the CPU, and times it beside the CPU. It needs a checkout.

Each step's result or failure goes to `figures.json` at once, and the next step runs. A corpus that is not given is made
up. Without a GPU only the CPU is timed. `--simulated` runs the GPU's steps on a simulated one, whose times are void.
"""

import argparse
import json
import logging
import math
import os
import platform
import random
import statistics
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from unittest import mock

import torch
from timing import TORCH_SMT, folder, printed, row, timed

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))

import torch_smt as smt  # noqa: E402

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=folder, nargs="?", help="the Hansards' folder, with {train,dev,test}.{fr,en}[.gz]")
parser.add_argument("--raw", type=folder, metavar="FOLDER", help="raw text in such files, such as Multi30k's")
parser.add_argument("--encoder", metavar="NAME_OR_FOLDER", help="a pretrained encoder to time; a name is downloaded")
parser.add_argument("--work", type=folder, default=folder("gpu-benchmark"), help="for figures.json and the profiles")
parser.add_argument("--simulated", action="store_true", help="check a simulated GPU, with Triton's interpreter")
parser.add_argument("--minutes", type=float, default=math.inf, help="start no step after so long")
parser.add_argument("--torchrun", action="store_true", help="also time whole commands on all GPUs")
parser.add_argument("--cpu-workers", type=int, default=0, metavar="N", help="also time them on so many CPU workers")
args = parser.parse_args()
SIZES = {"train": 600, "dev": 8, "test": 8} if args.simulated else {"train": 300_000, "dev": 1000, "test": 2000}
CHECKED_PAIRS = 60 if args.simulated else 5000
RAW_PAIRS = 60 if args.simulated else 30_000
ENCODED_PAIRS = 8 if args.simulated else 500
SETTINGS = smt.TrainSettings(tuning_rounds=0) if args.simulated else smt.TrainSettings()
CHECKPOINT = args.work / "raw.pt"
GPU = "cuda"


def made_up(size: int, seed: int) -> smt.Bitext:
    """Words by Zipf's law, each with one translation. Some neighbours swap, and some words are dropped."""
    rng, words = random.Random(seed), range(1, SIZES["train"] // 10)
    chances, pairs = list(accumulate(1 / rank for rank in words)), []
    for _ in range(size):
        src = rng.choices(words, cum_weights=chances, k=rng.randint(3, 7 if args.simulated else 18))
        order = sorted(range(len(src)), key=lambda place: place + 1.5 * (src[place] % 7 == 0))
        tgt = [src[place] for place in order if src[place] % 11 != 3]
        spellings = (
            " ".join("".join(letters[int(digit)] for digit in str(word)) for word in side)
            for side, letters in ((src, "abcdefghij"), (tgt, "klmnopqrst"))
        )
        pairs.append(tuple(f"{side} ." for side in spellings))
    return smt.Bitext.of(pairs)


def read_part(data: Path, part: str) -> smt.Bitext:
    """Multi30k calls its dev set `val`, and gives its test set a longer name."""
    if part == "dev" and any(data.glob("val.*")):
        part = "val"
    return smt.read_bitext(*(min(data.glob(f"{part}*.{language}*")) for language in ("fr", "en")))


@cache
def corpus(part: str) -> smt.Bitext:
    return read_part(args.data, part) if args.data else made_up(SIZES[part], list(SIZES).index(part))


@cache
def raw_corpus(part: str) -> smt.Bitext:
    if args.raw:
        return read_part(args.raw, part)
    pairs = corpus(part)[:RAW_PAIRS]
    return smt.Bitext.of([line.replace(" ,", ",").replace(" .", ".").capitalize() for line in pair] for pair in pairs)


def small(part: str = "train") -> smt.Bitext:
    return corpus(part)[: CHECKED_PAIRS if part == "train" else min(200, SIZES[part])]


def at_most(limit: float, **figures: float) -> dict[str, float]:
    for name, figure in figures.items():
        if not figure <= limit:
            raise AssertionError(f"{name} is {figure:.3g}, above {limit}")
    return figures


def share_unlike(first: list, second: list) -> float:
    return sum(ours != theirs for ours, theirs in zip(first, second, strict=True)) / len(first)


@contextmanager
def kernels_must_run() -> Iterator[None]:
    """A kernel that fails its own check hands over to the tensor code, which would hide the fault here."""
    handler, warnings = logging.Handler(logging.WARNING), []
    handler.emit = lambda record: warnings.append(record.getMessage())
    logging.getLogger("torch_smt").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("torch_smt").removeHandler(handler)
    if refusals := [warning for warning in warnings if "not used on this GPU" in warning]:
        raise AssertionError("; ".join(refusals))


def against_tensor_code(work: Callable[[], torch.Tensor]) -> dict[str, float]:
    fused = work()
    with mock.patch.dict(os.environ, TORCH_SMT_KERNELS="0"):
        return at_most(0.02, largest_difference=float((fused - work()).abs().max()))


@cache
def small_system(device: str) -> smt.Translator:
    links = smt.link_words(smt.encode(small(), pretokenized=True, device=device))
    networks = [smt.train_network(links, kind) for kind in ("words", "lexicon", "jumps")]
    trees, classes = smt.grow_context_trees(links), smt.train_class_model(links.corpus, 20)
    system = smt.PhraseSystem(links, smt.build_phrase_table(links), class_lm=classes, networks=networks, trees=trees)
    if args.simulated:
        system.search = smt.SearchSettings(beam=4, translations=4)
    system.tune(small("dev"), rounds=0 if args.simulated else 1)
    return system


@cache
def moved_system() -> smt.Translator:
    small_system("cpu").save(args.work / "small.pt")
    return smt.load(args.work / "small.pt", device=GPU)


def check_e_step() -> dict[str, float]:
    def posteriors() -> torch.Tensor:
        aligner = smt.Aligner(smt.AlignSettings(diagonal_passes=1, hmm_passes=1, pieces=False), device=GPU)
        aligner.train(small())
        return aligner.posteriors(small()[:50])

    return against_tensor_code(posteriors)


def check_ngrams() -> dict[str, float]:
    model = smt.LanguageModel.train(small().tgt, device=GPU)
    words = model.vocabulary.ids(" ".join(small("test").tgt).split()).to(GPU)

    def following() -> torch.Tensor:
        states = model.start_states(len(words))
        for back in (3, 2, 1):
            states = model.advance(states, words.roll(back))
        return model.next_log_probabilities(states[:200])

    return against_tensor_code(following)


def check_networks() -> dict[str, float]:
    def values() -> torch.Tensor:
        """Scores, and not texts, since a tie may fall either way."""
        return torch.tensor([best.score for (best,) in moved_system().nbest(small("test").src[:20])])

    return against_tensor_code(values)


def link_set(alignments: smt.Alignments) -> set[tuple[int, int, int]]:
    return {(number, *link) for number, pair in enumerate(alignments) for link in pair.links}


def check_align() -> dict[str, float]:
    on_cpu, on_gpu = (link_set(smt.Aligner(device=device).train(small())) for device in ("cpu", GPU))
    return at_most(0.02, unlike_links=len(on_cpu ^ on_gpu) / len(on_cpu))


def check_translate() -> dict[str, float]:
    outputs = (system.translate(small("test").src) for system in (small_system("cpu"), moved_system()))
    return at_most(0.02, unlike_lines=share_unlike(*outputs))


def bleu(system: smt.Translator, test: smt.Bitext) -> float:
    return smt.score_translations(system.translate(test.src), test.tgt, pretokenized=True).bleu


def check_train() -> dict[str, float]:
    """Rounding sends two trainings apart as far as two seeds do."""
    return at_most(
        2, bleu_difference=abs(bleu(small_system("cpu"), small("test")) - bleu(small_system(GPU), small("test")))
    )


def align_sentences(device: str) -> list[tuple]:
    pairs = corpus("train")[:300]
    (document,) = smt.align_documents([(pairs.src, [*pairs.tgt[:20], *pairs.tgt[23:]])], device=device)
    return [(tuple(bead.src), tuple(bead.tgt)) for bead in document.beads]


def check_align_sentences() -> dict[str, float]:
    on_cpu, on_gpu = (set(align_sentences(device)) for device in ("cpu", GPU))
    return at_most(0.02, unlike_beads=len(on_cpu ^ on_gpu) / len(on_cpu))


@cache
def encoder(device: str) -> smt.Encoder:
    return smt.Encoder(args.encoder, device=device)


def check_encoder() -> dict[str, float]:
    pairs = raw_corpus("train")[: min(50, ENCODED_PAIRS)]
    on_cpu, on_gpu = (
        link_set(smt.Aligner(raw=True, device=device, encoder=encoder(device)).train(pairs)) for device in ("cpu", GPU)
    )
    return at_most(0.02, unlike_links=len(on_cpu ^ on_gpu) / len(on_cpu))


def seconds(work: Callable[[], object], device: str) -> float:
    start = time.perf_counter()
    work()
    if device == GPU:
        torch.cuda.synchronize()
    return time.perf_counter() - start


def time_twice(work: Callable[[], object], device: str) -> dict[str, float]:
    """The first run also compiles."""
    return {"first_seconds": seconds(work, device), "seconds": seconds(work, device)}


def align(device: str) -> object:
    return smt.Aligner(device=device).train(small() if args.simulated else corpus("train"))[-1]


def time_train(device: str) -> dict[str, float]:
    """A CPU gets a part of the corpus, since the whole would take it minutes."""
    pairs, dev = (corpus("train"), corpus("dev")) if device == GPU and not args.simulated else (small(), small("dev"))
    train = partial(smt.train, pairs, dev=dev, settings=SETTINGS, pretokenized=True, device=device)
    return {"pairs": len(pairs), "seconds": seconds(train, device)}


def make_checkpoint(device: str) -> dict[str, float]:
    """Trains the one system of raw text that both devices then load. Tokenising is the host's part of that."""
    pairs = raw_corpus("train")
    start = time.perf_counter()
    smt.train(pairs, dev=raw_corpus("dev"), settings=SETTINGS, device=device).save(CHECKPOINT)
    whole = time.perf_counter() - start
    tokenizing = seconds(partial(smt.encode, pairs, device="cpu"), "cpu")
    return {"pairs": len(pairs), "seconds": whole, "tokenizing_share": tokenizing / whole}


@cache
def loaded(device: str) -> smt.Translator:
    return smt.load(CHECKPOINT, device=device)


@contextmanager
def searches_timed(system: smt.Translator, device: str) -> Iterator[list[float]]:
    """Gives a list that gets the seconds of each search. No public call parts the search from the work round it."""
    engine_class = type(system.engine)
    search = engine_class.decode
    times: list[float] = []

    def timed_search(*arguments: object, **options: object) -> object:
        found = []
        times.append(seconds(lambda: found.append(search(*arguments, **options)), device))
        return found[0]

    with mock.patch.object(engine_class, "decode", timed_search):
        yield times


def time_translate(device: str) -> dict[str, float]:
    """The host's share is all but the search: parsing, preparing, writing and checking. No card makes it faster."""
    test = raw_corpus("test")
    loading = seconds(partial(loaded, device), device)
    system = loaded(device)

    # Warming up compiles. It takes other lines, so that no cache of the host's has seen the timed ones.
    first = seconds(partial(system.translate, raw_corpus("dev").src), device)
    lines: list[str] = []
    with searches_timed(system, device) as searches:
        whole = seconds(lambda: lines.extend(system.translate(test.src)), device)
    return {
        "load_seconds": loading,
        "first_seconds": first,
        "lines_a_second": len(test) / whole,
        "host_share": 1 - sum(searches) / whole,
        "one_line_ms": 1000
        * statistics.median(seconds(partial(system.translate, [line]), device) for line in test.src[:5]),
        "bleu": smt.score_translations(lines, test.tgt).bleu,
    }


def time_start(device: str) -> dict[str, float]:
    """A whole process for one line. What the GPU takes beyond the CPU is the cost that `--device auto` weighs."""
    line = args.work / "line.txt"
    line.write_text(f"{raw_corpus('test').src[0]}\n", "utf-8")
    return {"seconds": timed(*TORCH_SMT, "translate", "-m", CHECKPOINT, "-i", line, "--device", device).seconds}


def time_encoder(device: str) -> dict[str, float | str]:
    """Aligns raw text with the encoder. Its share is the time that the same job saves without it."""
    if not args.encoder:
        return {"skipped": "give --encoder, such as sentence-transformers/LaBSE"}
    pairs = raw_corpus("train")[:ENCODED_PAIRS]

    def align_with(guide: smt.Encoder | None, pairs: smt.Bitext) -> object:
        return smt.Aligner(raw=True, device=device, encoder=guide).train(pairs)[-1]

    align_with(encoder(device), pairs[:8])  # to warm up
    guided = seconds(partial(align_with, encoder(device), pairs), device)
    unguided = seconds(partial(align_with, None, pairs), device)
    return {"pairs_a_second": len(pairs) / guided, "encoder_share": 1 - unguided / guided}


def profile(name: str, work: Callable[[], object]) -> dict[str, float]:
    """The ten operators that take the most of the card's time, in seconds. The whole table goes to a file."""
    with torch.profiler.profile() as profiler:
        work()
    operators = profiler.key_averages()
    (args.work / f"{name}-profile.txt").write_text(operators.table("self_device_time_total", row_limit=60))
    longest = sorted(operators, key=lambda event: (-event.self_device_time_total, -event.self_cpu_time_total))[:10]
    return {event.key[:60]: event.self_device_time_total / 1e6 for event in longest}


def time_commands(workers: int, device: str) -> dict[str, float]:
    files = {f"{part}.{side}": args.work / f"{part}.{side}" for part in SIZES for side in ("src", "tgt")}
    for name, path in files.items():
        part, side = name.split(".")
        path.write_text("".join(f"{line}\n" for line in getattr(corpus(part), side)), "utf-8")
    pairs = ["--src", files["train.src"], "--tgt", files["train.tgt"]]
    model = args.work / "model.pt"
    output = args.work / "out"
    dev = ["--dev-src", files["dev.src"], "--dev-tgt", files["dev.tgt"]]
    jobs = {
        "align": [*pairs, "-o", args.work / "links"],
        "train": [*pairs, *dev, "--pretokenized", "-o", model],
        "translate": ["-m", model, "-i", files["test.src"], "-o", output],
    }
    launcher = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--nproc-per-node",
        workers,
        "-m",
        "torch_smt",
    ]
    figures = {
        f"{job}_seconds": timed(*launcher, job, *words, "--device", device).seconds for job, words in jobs.items()
    }
    return figures | {
        "bleu": printed("BLEU", *TORCH_SMT, "evaluate", "-i", output, "--ref", files["test.tgt"], "--pretokenized")
    }


def steps() -> Iterator[tuple[str, Callable[[], dict]]]:
    """The GPU's come first, in case time runs out."""
    has_gpu = torch.cuda.is_available()
    if has_gpu:
        checks = [check_e_step, check_ngrams, check_networks, check_align, check_translate, check_train]
        checks += [check_align_sentences, check_encoder] if args.encoder else [check_align_sentences]
        for check in checks:
            yield check.__name__.replace("_", " "), check

    devices = [GPU, "cpu"] if has_gpu else ["cpu"]
    yield f"{devices[0]}: train on raw text", partial(make_checkpoint, devices[0])
    for device in devices:
        yield f"{device}: translate raw text", partial(time_translate, device)
        yield f"{device}: encoder", partial(time_encoder, device)
        if args.simulated and device == "cpu":
            break  # the rest has nothing to compare
        if not args.simulated:  # another process would not see the simulated card
            yield f"{device}: start", partial(time_start, device)
        yield f"{device}: align", partial(time_twice, partial(align, device), device)
        yield f"{device}: train", partial(time_train, device)
        yield f"{device}: align-sentences", partial(time_twice, partial(align_sentences, device), device)
    if has_gpu:
        yield "profile: align", partial(profile, "align", partial(align, GPU))
        lines = raw_corpus("test").src[: 1 if args.simulated else None]
        yield "profile: translate", partial(profile, "translate", lambda: loaded(GPU).translate(lines))
    if args.torchrun:
        yield f"{torch.cuda.device_count()} GPUs", partial(time_commands, torch.cuda.device_count(), GPU)
    if args.cpu_workers:
        yield f"{args.cpu_workers} CPU workers", partial(time_commands, args.cpu_workers, "cpu")


def main() -> int:
    args.work.mkdir(parents=True, exist_ok=True)
    record = {
        "torch": torch.__version__,
        "processor": platform.machine(),
        "threads": torch.get_num_threads(),
        "gpus": [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())],
        "corpus": "the Hansards" if args.data else "made up",
        "raw text": str(args.raw or "made from the corpus"),
    }
    deadline, failures = time.monotonic() + 60 * args.minutes, 0
    for name, step in steps():
        try:
            is_late = time.monotonic() > deadline and getattr(step, "func", None) is not time_commands
            # Triton's interpreter is slow, so a simulated card runs the kernels only in the checks.
            switches = {"TORCH_SMT_KERNELS": "0"} if args.simulated and not name.startswith("check") else {}
            with kernels_must_run(), mock.patch.dict(os.environ, switches):
                record[name] = {"skipped": "out of time"} if is_late else step()
        except (Exception, SystemExit) as error:
            record[name], failures = {"failed": str(error), "traceback": traceback.format_exc()}, failures + 1
        row(name, *(cell for item in record[name].items() if item[0] != "traceback" for cell in item))
        (args.work / "figures.json").write_text(json.dumps(record, indent=1))
    return int(failures > 0)


if args.simulated:
    os.environ["TRITON_INTERPRET"] = "1"
    from tests.fake_gpu import fake_gpu
with fake_gpu(interpreting=True) if args.simulated else nullcontext():
    sys.exit(main())
