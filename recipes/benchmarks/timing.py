"""What the benchmarks share: timing whole processes, and printing rows."""

import argparse
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

TORCH_SMT = [sys.executable, "-m", "torch_smt"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # of the largest process; never less than the benchmark itself holds, so not shown for peers

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes))

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def timed(*command: object, stdin: Path | None = None, stdout: Path | None = None, cwd: Path | None = None) -> Cost:
    """Runs a command, and stops with the end of its log if it fails."""
    words = [str(word) for word in command]
    with (
        tempfile.TemporaryFile() as log,
        Path(stdin or os.devnull).open("rb") as source,
        Path(stdout or os.devnull).open("wb") as sink,
    ):
        start = time.perf_counter()
        environment = {"USER": "benchmark", **os.environ}  # GIZA++ crashes without it
        process = subprocess.Popen(words, stdin=source, stdout=sink, stderr=log, cwd=cwd, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            log.seek(0)
            sys.exit(f"{' '.join(words)} failed:\n{log.read()[-2000:].decode(errors='replace')}")
    return Cost(seconds, usage.ru_maxrss / 1024)


def printed(name: str, *command: object) -> float:
    """The figure on the line of a command's output that starts with `name`."""
    lines = subprocess.check_output([str(word) for word in command], text=True).splitlines()
    return next(float(line.split("\t")[1]) for line in lines if line.startswith(name))


def unpacked(path: Path, work: Path) -> Path:
    """A plain copy of `path` or `path.gz`, since the peers do not all read gzip."""
    copy = work / path.name
    with path.open("rb") if path.exists() else gzip.open(f"{path}.gz") as source, copy.open("wb") as sink:
        shutil.copyfileobj(source, sink)
    return copy


def folder(name: str) -> Path:
    return Path(name).resolve()


def benchmark_parser(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("data", type=folder, help="the corpus's folder")
    parser.add_argument("--work", type=folder, required=True, help="a folder for the files that the runs make")
    return parser


def row(name: str, *cells: object) -> None:
    print(f"{name:<38}", *(f"{cell:.2f}" if isinstance(cell, float) else cell for cell in cells), sep="  ", flush=True)
