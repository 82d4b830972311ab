"""What each fused CPU kernel saves, as a share of the CPU time of whole commands on one thread.

`data` holds `translate/hansards` and `translate/multi30k`. A command runs once with all kernels, and once for each
group with that group's kernels switched off. No kernel of a group calls another, and each one's own function is timed,
so one run measures them all. A kernel that saves under 5% of every command is not worth keeping.
"""

import argparse
import gzip
import importlib
import inspect
import json
import os
import pkgutil
import subprocess
import sys
import time
from collections import Counter
from functools import wraps
from itertools import islice
from pathlib import Path

SCRIPT = Path(__file__).resolve()

# By group, the functions that choose between a kernel and tensor code.
GROUPS = {
    "helpers": [
        "tensors.groups:add_at",
        "tensors.groups:winners",
        "tensors.lookup:KeyIndex.find",
        "tensors.lookup:SparseTable.plus",
        "neural.scorer:NetworkScorer.advance",
    ],
    "stages": [
        "text.vocabulary:_number_tokens",
        "corpus.slots:SlottedCorpus.of",
        "models.hmm:Hmm.expect",
        "models.hmm:Hmm.best",
        "align.spelling:similarity",
        "align.link_rule:LinkRule.log_odds",
        "lm.arpa:write_arpa",
        "lm.ngrams:NgramModel.score",
        "lm.ngrams:NgramModel.advance",
        "sentences.lattice:bead_posteriors",
        "sentences.lattice:_best_beads",
        "sentences.word_evidence:WordEvidence._sentence_gains",
    ],
    "e-step": ["align.joint:JointModel.expect"],
}

_DEV = "--dev-src dev.fr --dev-tgt dev.en"
COMMANDS = {  # a later one may read what an earlier one wrote
    "align": "align --src hansards.fr --tgt hansards.en -o links.txt",
    "align-fast": "align --src hansards.fr --tgt hansards.en -o links.txt --fast",
    "align-sharded": "align --src text.fr --tgt text.en -o links.txt --fast --memory 1G",
    "align-phrases": "align-phrases --src captions.fr --tgt captions.en --pretokenized -o phrases.txt",
    "align-sentences": "align-sentences --src captions.fr --tgt captions.en -o pairs.tsv",
    "lm-train": "lm train -i text.en -o lm.pt",
    "lm-arpa": "lm train -i text.en -o lm.arpa",
    "lm-score": "lm score -m lm.pt -i text.en -o scores.txt",
    "lm-unscramble": "lm unscramble -m lm.pt -i short.en -o unscrambled.txt",
    "train": f"train --src captions.fr --tgt captions.en {_DEV} --pretokenized -o phrase.pt",
    "translate": "translate -m phrase.pt -i test.fr -o translated.txt",
    "train-words": "train --src hansards.fr --tgt hansards.en --pretokenized --model word --tuning-rounds 0 -o word.pt",
    "translate-words": "translate -m word.pt -i short.fr -o translated.txt",
}
INPUTS = {  # each file's origin, and its number of lines
    "hansards": ("hansards/train", 100_000),
    "text": ("hansards/train", 313_044),
    "captions": ("multi30k/train", 5000),
    "dev": ("multi30k/dev", 500),
    "test": ("multi30k/test", 1000),
    "short": ("multi30k/test", 200),
}


def keep_time_of(name: str, seconds: Counter) -> None:
    """Wraps a function, wherever it has been imported, so that its CPU time is added to `seconds`."""
    module_name, path = name.split(":")
    owner_path, _, attribute = f"torch_smt.{module_name}:{path}".replace(":", ".").rpartition(".")
    owner = pkgutil.resolve_name(owner_path)
    function = getattr(owner, attribute)

    @wraps(function)
    def wrapper(*arguments, **options):
        start = time.process_time()
        result = function(*arguments, **options)
        if inspect.isgenerator(result):
            result = iter(list(result))
        seconds[name] += time.process_time() - start
        return result

    setattr(owner, attribute, staticmethod(wrapper) if inspect.ismethod(function) else wrapper)
    for module in list(sys.modules.values()):
        if module.__name__.startswith("torch_smt.") and vars(module).get(attribute) is function:
            setattr(module, attribute, wrapper)


def run_here(group_off: str, command: list[str]) -> None:
    """Runs a command in this process, and prints the seconds of each function and of the whole, as JSON."""
    import numba

    from torch_smt.cli.main import main

    numba.njit(lambda: 0)()  # numba starts here, so that no one kernel is charged for it
    seconds = Counter()
    for group, names in GROUPS.items():
        for name in names:
            module = importlib.import_module(f"torch_smt.{name.partition(':')[0]}")
            keep_time_of(name, seconds)
            if group == group_off:
                module.uses_kernels = lambda *_: False
    if main([*command, "--device", "cpu", "--threads", "1"]):
        sys.exit(1)
    print(json.dumps({**seconds, "whole": time.process_time()}))


def measured(command: str, group_off: str = "") -> dict[str, float]:
    words = [sys.executable, SCRIPT, "--here", group_off, *command.split(), "--quiet"]
    return json.loads(subprocess.check_output(words))


def write_inputs(data: Path) -> None:
    for name, (origin, count) in INPUTS.items():
        for language in ("fr", "en"):
            path = next((data / "translate").glob(f"{origin}.{language}*"))
            with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as lines:
                Path(f"{name}.{language}").write_bytes(b"".join(islice(lines, count)))


def main(args: argparse.Namespace) -> None:
    args.work.mkdir(parents=True, exist_ok=True)
    os.chdir(args.work)
    os.environ["TORCH_SMT_KERNELS"] = "1"
    write_inputs(args.data)
    for name in args.commands:
        cache = set(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc"))
        with_all = measured(COMMANDS[name])
        if cache != set(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc")):  # that run had to compile
            with_all = measured(COMMANDS[name])
        print(f"{name}: {with_all['whole']:.1f} s", flush=True)
        for group in args.groups:
            called = [function for function in GROUPS[group] if function in with_all]
            if not called:
                continue
            without = measured(COMMANDS[name], group)
            for function in called:
                with_kernel, with_tensors = with_all[function], without.get(function, 0.0)
                saved = with_tensors - with_kernel
                share = saved / (with_all["whole"] + saved)
                print(f"  {function:<55} {with_kernel:6.2f} s, and {with_tensors:6.2f} s without: {share:.0%}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        run_here(sys.argv[2], sys.argv[3:])
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("data", type=lambda name: Path(name).resolve())
        parser.add_argument("--work", type=lambda name: Path(name).resolve(), required=True, help="a scratch folder")
        parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=list(COMMANDS))
        parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
        arguments = parser.parse_args()
        os.environ.setdefault("NUMBA_CACHE_DIR", str(arguments.work / "compiled"))
        main(arguments)
