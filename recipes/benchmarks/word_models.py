"""Training through Model 3 beside GIZA++, and a Model 1 pass beside fast_align's, on `train.{fr,en}[.gz]`."""

import time
from concurrent.futures import ThreadPoolExecutor

from timing import TORCH_SMT, benchmark_parser, folder, row, timed, unpacked

import torch_smt as smt

parser = benchmark_parser(__doc__)
parser.add_argument("--fast-align", type=folder, help="the folder of fast_align")
parser.add_argument("--giza", type=folder, help="a built giza-pp checkout")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
src, tgt = (unpacked(args.data / f"train.{language}", args.work) for language in ("fr", "en"))

training = ["train", "--src", src, "--tgt", tgt, "--model", "word", "--pretokenized", "--device", "cpu"]
row("through Model 3, with the n-grams", timed(*TORCH_SMT, *training, "-o", args.work / "word.pt"))


def run_giza(sides: tuple[str, str]) -> None:
    conditioning, generated = sides
    passes = ["-m1", 5, "-mh", 5, "-m3", 3, "-m4", 3]
    corpus, programs = f"{conditioning}_{generated}", args.giza / "GIZA++-v2"
    vocabularies = [f"{conditioning}.vcb", f"{generated}.vcb"]
    timed(programs / "snt2cooc.out", *vocabularies, f"{corpus}.snt", stdout=args.work / f"{corpus}.cooc", cwd=args.work)
    files = ["-S", vocabularies[0], "-T", vocabularies[1], "-C", f"{corpus}.snt", "-CoocurrenceFile", f"{corpus}.cooc"]
    timed(programs / "GIZA++", *files, *passes, "-o", corpus, "-onlyaldumps", 1, cwd=args.work)


def run_mkcls(name: str) -> None:
    timed(args.giza / "mkcls-v2" / "mkcls", "-c50", "-n2", f"-p{name}", f"-V{name}.vcb.classes", cwd=args.work)


if args.giza:
    start, names = time.perf_counter(), (src.name, tgt.name)
    timed(args.giza / "GIZA++-v2" / "plain2snt.out", *names, cwd=args.work)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run_mkcls, names))
        list(pool.map(run_giza, (names, names[::-1])))
    row("GIZA++, a direction a core, s", time.perf_counter() - start)

corpus = smt.read_bitext(src, tgt)
if args.fast_align:
    bitext = args.work / "bitext"
    bitext.write_text("".join(f"{a} ||| {b}\n" for a, b in corpus if a.strip() and b.strip()), "utf-8")
    few, many = (timed(args.fast_align / "fast_align", "-i", bitext, "-dov", "-I", n).seconds for n in (2, 5))
    row("one fast_align pass, s", (many - few) / 3)
em = smt.EM(smt.encode(corpus, pretokenized=True, device="cpu"))
em.train(smt.Model1(), 1)
start = time.perf_counter()
em.train(smt.Model1(), 3)
row("one Model 1 pass, s", (time.perf_counter() - start) / 3)
