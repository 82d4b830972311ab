import gzip
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import torch_smt as smt
from tests.helpers import ROOT


def shape(answer):
    """Returns the fields at every depth. The values depend on the system."""
    if isinstance(answer, dict):
        return {name: shape(value) for name, value in answer.items()}
    return [shape(item) for item in answer[:1]] if isinstance(answer, list) else type(answer)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_pages_requests_get_answers_like_those_it_shows(learner):
    page = (ROOT / "docs" / "server.md").read_text("utf-8")
    examples = re.findall(r"```sh\ncurl http://localhost:5000(.*?)\n```\n\n```json\n(.*?)```", page, re.DOTALL)
    assert len(examples) == page.count("curl ") > 0
    for request, shown in examples:
        printed = subprocess.check_output(["curl", "-sS", "--noproxy", "*", *shlex.split(learner.url + request)])
        assert shape(json.loads(printed)) == shape(json.loads(shown))


@pytest.mark.slow
def test_the_benchmark_runs_on_tiny_data(fr_en, tmp_path):
    shutil.copy(fr_en, tmp_path / "fr-en-fast.pt")
    sample = smt.sample_bitext()[:60]
    for language, lines in (("fr", sample.src), ("en", sample.tgt)):
        (tmp_path / f"test_2016_flickr.{language}.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    sizes = "--sentences 5 --rounds 1 --requests 50 --kills 1 --parts delay throughput memory kills"
    command = [sys.executable, ROOT / "recipes/benchmarks/server.py", tmp_path, "--work", tmp_path, *sizes.split()]
    printed = subprocess.check_output(command, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert re.search(r"the same translations +60 of 60", printed)
    assert re.search(r"acknowledged corrections lost +0 of [1-9]", printed)
