"""Records a machine's figures on the Hansards as JSON: on the CPU, on one GPU, and on all of them under torchrun."""

import json
import platform
import sys

import torch
from timing import TORCH_SMT, benchmark_parser, printed, row, timed

parser = benchmark_parser(__doc__)
parser.add_argument("--cpu-workers", type=int, default=0, metavar="N", help="also time torchrun on the CPU")
args = parser.parse_args()
args.work.mkdir(parents=True, exist_ok=True)
gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]


def under_torchrun(workers: int) -> list[object]:
    return [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--nproc-per-node",
        workers,
        "-m",
        "torch_smt",
    ]


setups = {"cpu": (TORCH_SMT, "cpu")}
if args.cpu_workers:
    setups[f"{args.cpu_workers} CPU workers"] = under_torchrun(args.cpu_workers), "cpu"
if gpus:
    setups["1 GPU"] = TORCH_SMT, "cuda"
if len(gpus) > 1:
    setups[f"{len(gpus)} GPUs"] = under_torchrun(len(gpus)), "cuda"
files = {
    f"{part}.{language}": next(args.data.glob(f"{part}.{language}*"))
    for part in ("train", "dev", "test")
    for language in ("fr", "en")
}
corpus, model, output = (
    ["--src", files["train.fr"], "--tgt", files["train.en"]],
    args.work / "model.pt",
    args.work / "out",
)
jobs = {
    "align": ["align", *corpus, "-o", args.work / "links"],
    "train": [
        "train",
        *corpus,
        "--dev-src",
        files["dev.fr"],
        "--dev-tgt",
        files["dev.en"],
        "--pretokenized",
        "-o",
        model,
    ],
    "translate": ["translate", "-m", model, "-i", files["test.fr"], "-o", output],
}
record = {"torch": torch.__version__, "processor": platform.machine(), "threads": torch.get_num_threads(), "gpus": gpus}
for name, (program, device) in setups.items():
    record[name] = {
        f"{job} seconds": round(timed(*program, *words, "--device", device).seconds, 1) for job, words in jobs.items()
    }
    record[name]["BLEU"] = printed(
        "BLEU", *TORCH_SMT, "evaluate", "-i", output, "--ref", files["test.en"], "--pretokenized"
    )
    row(name, record[name])
    (args.work / "figures.json").write_text(json.dumps(record, indent=1))
