import re
import shlex

import pytest

import torch_smt as smt
from tests.helpers import ROOT, tokenized_sample, write, write_bars

PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli, phrase_system):
    train, test = smt.sample_bitext(), smt.sample_bitext("test")
    for name, corpus in {"train": train[12:], "dev": train[:12], "test": test, "book": train}.items():
        write(f"{name}.fr", corpus.src)
        write(f"{name}.en", corpus.tgt)
    write_bars("corpus.txt", tokenized_sample())
    phrase_system.save("fr-en.pt")
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        for line in re.findall(r"^torch-smt ([^>\n]*)", code, re.MULTILINE):
            cli(" ".join(shlex.split(line, comments=True)))
