"""Measures `serve` on loopback: its delay, its throughput, its memory, and what it keeps when it is killed.

The data's folder has raw Multi30k's files. A system is trained on them once, and kept in the work folder.
"""

import asyncio
import itertools
import json
import random
import shutil
import statistics
import string
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import psutil
import torch
from timing import TORCH_SMT, benchmark_parser, row, timed

import torch_smt as smt

PARTS = ("delay", "throughput", "turns", "memory", "kills")

parser = benchmark_parser(__doc__)
parser.add_argument("--src", default="fr")
parser.add_argument("--tgt", default="en")
parser.add_argument("--preset", default="fast")
parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--sentences", type=int, default=300, help="for the delay")
parser.add_argument("--clients", type=int, default=32)
parser.add_argument("--rounds", type=int, default=7, help="of the test set, for the throughput")
parser.add_argument("--requests", type=int, default=50_000, help="for the memory")
parser.add_argument("--new-words", type=float, default=0.2, help="the share of those that have an unseen word")
parser.add_argument("--kills", type=int, default=20)
args = parser.parse_args()
rng = random.Random(0)


class Client:
    """One connection. A library's client would take more of the machine's time than the server takes."""

    def __init__(self, reader, writer):
        self.reader = reader
        self.writer = writer

    @classmethod
    async def to(cls, url):
        address = urlsplit(url)
        return cls(*await asyncio.open_connection(address.hostname, address.port))

    async def post(self, path, **fields):
        body = json.dumps({"source": args.src, "target": args.tgt, **fields}).encode()
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        self.writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
        head = (await self.reader.readuntil(b"\r\n\r\n")).decode().lower()
        answer = await self.reader.readexactly(int(head.partition("content-length:")[2].split()[0]))
        if head.split()[1] != "200":
            sys.exit(f"{path} answered {answer.decode()}")
        return json.loads(answer)

    async def translate(self, text):
        return (await self.post("/translate", q=text))["translatedText"]


@contextmanager
def serving(model, *flags):
    """Yields a server's process and its URL, once it is ready."""
    command = [*TORCH_SMT, "serve", "-m", str(model), "--port", "0", "--quiet", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            ready = process.stdout.readline()
            if not ready.startswith("ready at http://127.0.0.1:"):
                sys.exit("the server did not start")
            yield process, ready.split()[-1]
        finally:
            process.terminate()


def processor_time(process):
    """Other jobs on the machine have less effect on these seconds than on the clock's."""
    times = psutil.Process(process.pid).cpu_times()
    return times.user + times.system


async def translate_singly(url, lines):
    """Returns the lines' translations. Each client sends the next line as soon as it has its answer."""
    waiting = enumerate(lines)
    translations = {}

    async def work():
        client = await Client.to(url)
        for number, line in waiting:
            translations[number] = await client.translate(line)
        client.writer.close()

    await asyncio.gather(*(work() for _ in range(args.clients)))
    return [translations[number] for number in range(len(lines))]


async def measure_delay(url, process, system, lines):
    """Each sentence goes both ways in turn, so that a busy machine slows both alike."""
    client = await Client.to(url)
    in_python = []
    served = []
    own_time = 0
    server_start = processor_time(process)
    for line in lines:
        own_start = time.process_time()
        start = time.perf_counter()
        (wanted,) = system.translate([line])
        middle = time.perf_counter()
        own_time += time.process_time() - own_start
        given = await client.translate(line)
        served.append(1000 * (time.perf_counter() - middle))
        in_python.append(1000 * (middle - start))
        if given != wanted:
            sys.exit(f"the server gave {given!r} for {wanted!r}")
    row("one sentence in Python, median ms", statistics.median(in_python))
    row("through the server", statistics.median(served))
    row("median difference", statistics.median(own - other for own, other in zip(served, in_python)))
    row("the mean by processor time", 1000 * (processor_time(process) - server_start - own_time) / len(lines))


def measure_throughput(url, process, system, lines):
    """Each round translates the lines as one batch in Python, and then singly through the server."""
    rounds = []
    for _ in range(args.rounds):
        start = time.perf_counter()
        own_start = time.process_time()
        wanted = system.translate(lines)
        own_time = time.process_time() - own_start
        server_start = processor_time(process)
        middle = time.perf_counter()
        given = asyncio.run(translate_singly(url, lines))
        end = time.perf_counter()
        rounds.append((middle - start, end - middle, own_time / (processor_time(process) - server_start)))
    row("translate, sentences a second", statistics.median(len(lines) / batch for batch, _, _ in rounds))
    row(f"{args.clients} clients", statistics.median(len(lines) / served for _, served, _ in rounds))
    row("median share, %", statistics.median(100 * batch / served for batch, served, _ in rounds))
    row("the same by processor time, %", statistics.median(100 * share for _, _, share in rounds))
    row("the same translations", f"{sum(own == other for own, other in zip(given, wanted))} of {len(lines)}")


async def measure_turns(url, lines):
    """Times single sentences while another client's long request is being answered."""
    long_requests = {
        "a text of 5,000 sentences": ("/translate", {"q": "\n".join(itertools.islice(itertools.cycle(lines), 5000))}),
        "a check of 1,000 pairs": ("/check", {"q": lines[:1000], "s": test.tgt[:1000]}),
    }
    for name, (path, fields) in long_requests.items():
        client = await Client.to(url)
        start = time.perf_counter()
        long_request = asyncio.create_task((await Client.to(url)).post(path, **fields))
        waits = []
        while not long_request.done():
            asked = time.perf_counter()
            await client.translate(rng.choice(lines))
            waits.append(1000 * (time.perf_counter() - asked))
        row(f"{name}, s", time.perf_counter() - start)
        row("a sentence meanwhile, median, most ms", statistics.median(waits), max(waits))


def measure_memory(url, process, lines):
    """Words that the server has never seen fill the tokeniser's caches, which the test set alone would not."""
    sizes = []
    for _ in range(10):
        texts = rng.choices(lines, k=args.requests // 10)
        for place in rng.sample(range(len(texts)), int(args.new_words * len(texts))):
            texts[place] = f"{texts[place].rstrip('. ')} {''.join(rng.choices(string.ascii_lowercase, k=8))}."
        asyncio.run(translate_singly(url, texts))
        sizes.append(round(psutil.Process(process.pid).memory_info().rss / 2**20))
    row(f"MiB after each {args.requests // 10:,} requests", *sizes)


async def correct_until_killed(url, process, corrections, acknowledged, waits):
    """Kills the server at a random moment of the two corrections that follow its first."""
    first_wait = asyncio.get_running_loop().create_future()

    async def correct():
        client = await Client.to(url)
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            for src, tgt in corrections:
                start = time.perf_counter()
                await client.post("/suggest", q=src, s=tgt)
                acknowledged[src] = tgt
                waits.append(time.perf_counter() - start)
                if not first_wait.done():
                    first_wait.set_result(waits[-1])

    clients = asyncio.gather(*(correct() for _ in range(4)))
    await asyncio.sleep(rng.uniform(0, 2 * await first_wait))
    process.kill()
    await clients


def measure_kills(model):
    """Each correction ends in a mark that no system would write by itself."""
    copy = shutil.copy(model, args.work / "corrected.pt")
    corrections = ((src, f"{tgt} #{number}") for number, (src, tgt) in enumerate(dict(iter(test)).items()))
    acknowledged = {}
    waits = []
    lost = set()
    opened = 0
    for _ in range(args.kills):
        with serving(copy, "--learn") as (process, url):
            asyncio.run(correct_until_killed(url, process, corrections, acknowledged, waits))
        with suppress(smt.SmtError):
            given = smt.load(copy).translate(acknowledged)
            opened += 1
            lost.update(src for src, tgt in zip(acknowledged, given) if tgt != acknowledged[src])
    row("a correction, median s", statistics.median(waits))
    row("the checkpoint opened", f"{opened} of {args.kills}")
    row("acknowledged corrections lost", f"{len(lost)} of {len(acknowledged)}")
    if lost or opened < args.kills:
        sys.exit(1)


def sides(name):
    return [args.data / f"{name}.{language}.gz" for language in (args.src, args.tgt)]


args.work.mkdir(parents=True, exist_ok=True)
model = args.work / f"{args.src}-{args.tgt}-{args.preset}.pt"
if not model.exists():
    (src, tgt), (dev_src, dev_tgt) = sides("train"), sides("val")
    corpus = ["--src", src, "--tgt", tgt, "--dev-src", dev_src, "--dev-tgt", dev_tgt]
    languages = ["--src-lang", args.src, "--tgt-lang", args.tgt]
    timed(*TORCH_SMT, "train", "--preset", args.preset, *corpus, *languages, "-o", model)
test = smt.read_bitext(*sides("test_2016_flickr"))
lines = list(test.src)
row("threads", torch.get_num_threads())

if set(args.parts) != {"kills"}:
    system = smt.load(model)
    system.translate(lines)
    with serving(model) as (process, url):
        if "delay" in args.parts:
            asyncio.run(measure_delay(url, process, system, lines[: args.sentences]))
        if "throughput" in args.parts:
            measure_throughput(url, process, system, lines)
        if "turns" in args.parts:
            asyncio.run(measure_turns(url, lines))
        if "memory" in args.parts:
            measure_memory(url, process, lines)
if "kills" in args.parts:
    measure_kills(model)
