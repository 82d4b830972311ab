import io
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import torch_smt as smt
from scripts import api_reference
from tests.helpers import ROOT, free_port, pair_lines, tokenized_sample, write, write_bars

PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text("utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli, phrase_system):
    train, test = smt.sample_bitext(), smt.sample_bitext("test")
    for name, corpus in {"train": train[12:], "dev": train[:12], "test": test, "book": train}.items():
        write(f"{name}.fr", corpus.src)
        write(f"{name}.en", corpus.tgt)
    write_bars("corpus.txt", tokenized_sample())
    for name, corpus in {"memory": train, "test": test}.items():
        write(f"{name}.tmx", pair_lines(corpus, "tmx", ("fr", "en")))
    write("app.po", ['msgid "Le chien dort."', 'msgstr ""', "", 'msgid "Le chat mange le livre."', 'msgstr ""'])
    write(
        "page.html", ["<h1>Le chat</h1>", '<p>Le <b>chien</b> dort. Le chat mange le <a href="a.html">livre</a>.</p>']
    )
    for folder, lines, names in [
        ("french", train.src, ["accueil.html", "notes.md", "brouillon.txt"]),
        ("english", train.tgt, ["home.html", "minutes.txt"]),
    ]:
        Path(folder).mkdir()
        for name, start in zip(names, range(0, 150, 50)):
            layout = {".html": "<p>{}</p>", ".md": "- {}", ".txt": "{}"}[Path(name).suffix]
            write(f"{folder}/{name}", map(layout.format, lines[start : start + 50]))
    phrase_system.save("fr-en.pt")
    blocks = re.findall(r"```(sh|python)\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL)
    assert blocks
    names = {}
    for language, code, shown in blocks:
        if language == "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            assert not shown or printed.getvalue() == shown
        for line in re.findall(r"^torch-smt ([^>\n]*)", code, re.MULTILINE):
            cli(" ".join(shlex.split(line, comments=True)))
        for line in re.findall(r"^torchrun (.*)", code, re.MULTILINE):
            # --standalone would listen on the machine's own name.
            local = ["--master-addr", "127.0.0.1", "--master-port", free_port()]
            words = [word for word in shlex.split(line) if word != "--standalone"]
            subprocess.run(
                [sys.executable, "-m", "torch.distributed.run", *local, *words, "--device", "cpu"], check=True
            )


def test_the_api_page_is_what_the_docstrings_give():
    assert api_reference.PAGE.read_text("utf-8") == api_reference.reference(), "run python -m scripts.api_reference"


def test_links_between_pages_lead_somewhere():
    for page in PAGES + list(ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert not anchor or anchor in anchors, (page, anchor)
