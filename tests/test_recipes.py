import gzip
import hashlib
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

import torch_smt as smt
from recipes import multi30k
from tests.helpers import ROOT, tokenized_sample, write

SAMPLE = smt.sample_bitext()
PARTS = SAMPLE[20:], SAMPLE[:20], smt.sample_bitext("test")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves the sample under Multi30k's file names, with the checksums to match."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    Path("served").mkdir()
    for part, corpus in zip(multi30k.PARTS, PARTS):
        for name, lines in ((f"{part}.fr.gz", corpus.src), (f"{part}.en.gz", corpus.tgt)):
            content = gzip.compress("\n".join(lines).encode())
            Path("served", name).write_bytes(content)
            monkeypatch.setitem(multi30k.SHA256, name, hashlib.sha256(content).hexdigest())
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_multi30k_downloads_trains_and_resumes(server, capfd):
    multi30k.main(["--url", server])
    first = capfd.readouterr().out
    assert float(first.splitlines()[1].split("\t")[1]) > 50
    multi30k.main(["--data", "data/multi30k"])
    again = capfd.readouterr()
    assert again.out == first and "weights: taken from" in again.err


@pytest.mark.parametrize(
    ("spoil", "message"), [(Path.unlink, "cannot download"), (partial(write, lines="x"), "checksum")]
)
def test_a_bad_download_is_refused_and_not_kept(server, capfd, spoil, message):
    spoil(Path("served/train.fr.gz"))
    with pytest.raises(SystemExit, match="1"):
        multi30k.main(["--url", server])
    assert message in capfd.readouterr().err and not Path("data").exists()


def test_the_checksums_are_those_of_the_real_files(shared_data):
    files = (shared_data / "raw" / "multi30k").glob("*.gz")
    assert {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files} == multi30k.SHA256


def test_documents_become_a_translator(tmp_path):
    write(tmp_path / "fr", [" ".join(SAMPLE.src)])
    write(tmp_path / "en", [" ".join([*SAMPLE.tgt[:100], *SAMPLE.tgt[110:]])])
    command = [sys.executable, ROOT / "recipes" / "documents.py", "--src", "fr", "--tgt", "en", "--split", "fr", "en"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert smt.load(tmp_path / "checkpoints" / "documents.pt").translate(["Où est le musée ?"]) == [
        "Where is the museum?"
    ]


def test_the_hansards_recipe_runs(tmp_path):
    for part, corpus in zip(("train", "dev", "test"), PARTS):
        write(tmp_path / f"{part}.fr", corpus.src)
        write(tmp_path / f"{part}.en", corpus.tgt)
    command = [sys.executable, ROOT / "recipes" / "hansards.py", "--data", "."]
    assert float(subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()[1].split("\t")[1]) > 30


@pytest.mark.parametrize(
    ("script", "wanted"),
    [
        ("brown_1988.py", "locutions-beam-fr-en.pt"),
        ("brown_1990.py", "paper: 60%"),
        ("moore_2002.py", "paper: 0.042, 0.052"),
        ("shin_1996.py --parts samples words outputs", "paper: 89.2%"),
    ],
)
def test_the_papers_recipes_run(script, wanted, tmp_path):
    if "shin" in script:
        pytest.importorskip("kiwipiepy", reason="needs the extra korean")
    tokens, files = tokenized_sample(), {}
    for part, corpus in {"train": tokens[40:], "dev": tokens[:20], "test": tokens[20:40]}.items():
        files |= {f"translate/hansards/{part}.fr": corpus.src, f"translate/hansards/{part}.en": corpus.tgt}
    files |= {"raw/bible/verses.en.gz": SAMPLE.tgt, "raw/bible/verses.es.gz": SAMPLE.src}
    files |= {"dictionaries/fr-en.txt.gz": ["le the"], "dictionaries/ko-en.txt.gz": ["책 book"]}
    files |= {"raw/korean/a.ko": ["학생이 책을 보았다."] * 9, "raw/korean/a.en": ["The student saw the book."] * 9}
    for name, lines in {**files, "raw/korean/tatoeba.tsv": ["A book.\t책."]}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        write(tmp_path / name, lines)
    name, *flags = script.split()
    command = [sys.executable, ROOT / "recipes" / "papers" / name, ".", *flags]
    assert wanted in subprocess.check_output(command, cwd=tmp_path, text=True)
