"""A command's outputs are all old or all new, and no one's work is written over."""

import errno
import itertools
import logging
import os
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.helpers import INPUTS, tokenized_sample, write, write_bars
from torch_smt.runtime.stages import Stages

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX's signals and permissions")

HEADER = ['msgid ""', 'msgstr "Content-Type: text/plain; charset=UTF-8\\nLanguage: en\\n"']
SEVERAL_OUTPUTS = {
    "clean -i pairs --pretokenized --out-src out/a.xz --out-tgt out/b.xz": ["a.xz", "b.xz"],
    "translate -m m.pt -i locale -o out --review out/review.tsv": [],
    "translate -m m.pt -i lines -o out/text --review out/review.tsv": ["text"],
    "align -i pairs --fast -o out/links --lexicon out/lexicon --save out/a.pt": ["links", "lexicon", "a.pt"],
    f"export -m {INPUTS / 'moses' / 'moses.ini'} -o out": ["moses.ini", "lm.arpa"],
}


@pytest.fixture
def project(cli, word_system):
    word_system.save("m.pt")
    write("lines", ["Le chat dort."])
    write_bars("pairs", tokenized_sample()[:8])
    Path("locale").mkdir()
    for name in ("a.po", "b.po"):
        write(f"locale/{name}", [*HEADER, "", 'msgid "Le chat dort."', 'msgstr ""'])


def contents(folder="."):
    """The stages that a failed job keeps for its rerun are no outputs."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and path.parent.suffix != ".stages")
    return {str(path): path.read_bytes() for path in paths}


def make_old_outputs(names):
    shutil.rmtree("out", ignore_errors=True)
    Path("out").mkdir()
    for name in names:
        write(f"out/{name}", ["old"])


@contextmanager
def failing_at(owner, name, number, fail):
    """Calls `fail` before that call, counted from 0, of a function of a module or class."""
    calls = itertools.count()
    function = getattr(owner, name)

    def call(*args, **options):
        if next(calls) == number:
            fail()
        return function(*args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, call)
        yield calls


def fill_the_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def interrupt():
    signal.raise_signal(signal.SIGINT)


def run_as_program(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.run([sys.executable, "-m", "torch_smt", *line.split()], text=True, check=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("command", SEVERAL_OUTPUTS, ids=lambda command: " ".join(command.split()[:1]))
def test_a_failure_at_any_output_leaves_all_old_and_a_signal_in_the_renames_all_new(cli, project, command):
    make_old_outputs(SEVERAL_OUTPUTS[command])
    with failing_at(os, "fsync", None, None) as calls:
        cli(command)
    outputs = next(calls)
    new = contents()
    assert outputs == len(contents("out")) > 1

    make_old_outputs(SEVERAL_OUTPUTS[command])
    old = contents()
    for number in range(outputs):
        for fail, message in ((fill_the_disk, "No space left"), (interrupt, "interrupted")):
            with failing_at(os, "fsync", number, fail):
                assert message in cli(command, fails=True).err
            assert contents() == old

    with failing_at(Path, "replace", 1, interrupt):  # the stages are in their places by now, so this is an output's
        cli(command, fails=True)
    assert contents() == new


def test_an_update_that_fails_is_not_acknowledged(cli, project):
    write("new", ["Le zèbre dort. ||| The zebra naps."])
    old = contents()
    with failing_at(os, "fsync", 0, fill_the_disk):
        assert "added" not in cli("update -m m.pt -i new", fails=True).err
    assert contents() == old


EIGHT_UPDATES = """
import multiprocessing, sys
import torch_smt.systems.loading
from torch_smt.cli.main import main

context = multiprocessing.get_context("fork")
together = context.Barrier(8)

def update(number):
    together.wait()
    sys.exit(main(["update", "-m", "m.pt", "-i", f"new{number}", "--threads", "1"]))

jobs = [context.Process(target=update, args=(number,)) for number in range(8)]
for job in jobs:
    job.start()
for job in jobs:
    job.join()
sys.exit(any(job.exitcode for job in jobs))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks, so that PyTorch is imported only once")
def test_eight_updates_at_once_are_all_kept(project):
    pairs = {f"Le chat dort {number} fois.": f"The cat naps {number} times." for number in range(8)}
    for number, pair in enumerate(pairs.items()):
        write_bars(f"new{number}", [pair])
    names = contents().keys()
    done = subprocess.run([sys.executable, "-c", EIGHT_UPDATES], capture_output=True, text=True, check=True)
    assert done.stderr.count("added 1 pair") == 8
    assert "waiting for another job" in done.stderr
    assert smt.load("m.pt").translate(pairs) == list(pairs.values())
    assert contents().keys() == names


def test_a_signal_while_a_checkpoint_is_written_is_an_interruption(cli, project, monkeypatch):
    class Interrupted:
        def __init__(self, stream):
            self.flush = stream.flush

        def write(self, _content):
            interrupt()

    save = torch.save
    monkeypatch.setattr(torch, "save", lambda content, stream: save(content, Interrupted(stream)))
    assert cli("lm train -i lines -o lm.pt", fails=True).err.endswith("error: interrupted\n")
    assert not Path("lm.pt").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("translate -m m.pt -i locale -o locale/en", "over an input"),
        ("translate -m m.pt -i locale -o out --review out/a.po", "a.po"),
        ("translate -m m.pt -i locale -o out --terms out/b.po", "over an input"),
        ("translate -m m.pt -i lines -o same --review ./same", "two outputs"),
        ("translate -m m.pt -i lines -o hard-link", "over an input"),
        ("translate -m m.pt -i lines -o read-only", "is read-only"),
        ("align -i pairs -o new --save new/a.pt", "the folder of another"),
        ("update -m m.pt -i pairs --output=", "an empty value"),
    ],
)
def test_a_clash_of_files_is_refused_before_anything_is_written(cli, project, line, message):
    for path in ("locale/en/a.po", "out/b.po"):
        Path(path).parent.mkdir()
        write(path, [*HEADER, "", 'msgid "chat"', 'msgstr "tabby"'])
    os.link("lines", "hard-link")
    write(Path("read-only"), ["kept"]).chmod(0o444)
    old = contents()
    assert message in cli(line, fails=True).err
    assert contents() == old


@pytest.mark.parametrize(
    ("line", "redirected", "message"),
    [("-i lines", "lines", "over an input"), ("-i lines --review review", "review", "two outputs")],
)
def test_standard_output_counts_as_the_file_that_it_goes_to(cli, project, monkeypatch, line, redirected, message):
    with Path(redirected).open("a") as stream:
        old = contents()
        monkeypatch.setattr(sys, "stdout", stream)
        assert message in cli(f"translate -m m.pt {line}", fails=True).err
    assert contents() == old


@pytest.mark.slow
def test_closed_standard_streams_neither_crash_nor_discard_the_work(project):
    def close_all():
        for descriptor in range(3):
            os.close(descriptor)

    assert run_as_program("lm train -i lines -o lm.arpa", preexec_fn=close_all).returncode == 0
    assert "chat" in smt.LanguageModel.load("lm.arpa").vocabulary
    for descriptor, name in enumerate(("input", "output")):
        done = run_as_program("lm score -m lm.arpa", preexec_fn=lambda closed=descriptor: os.close(closed))
        assert done.stderr.startswith(f"torch-smt: error: standard {name} is closed")


def test_no_output_can_be_read_by_more_users_than_its_inputs(cli, project):
    def mode(name):
        return stat.S_IMODE(Path(name).stat().st_mode)

    write("new", ["Le zèbre dort. ||| The zebra naps."])
    Path("m.pt").chmod(0o600)
    cli("update -m m.pt -i new -o copy.pt")
    assert mode("copy.pt") == 0o600

    # A model that a team shares stays theirs, whoever adds to it.
    Path("m.pt").chmod(0o664)
    Path("new").chmod(0o600)
    owner = (12, 34) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown("m.pt", *owner)
    cli("update -m m.pt -i new")
    assert mode("m.pt") == 0o664
    assert (Path("m.pt").stat().st_uid, Path("m.pt").stat().st_gid) == owner


def test_a_job_goes_on_when_its_cache_is_deleted_or_cannot_be_written(tmp_path, caplog):
    folder = tmp_path / "cache"
    stages = Stages(folder, torch.device("cpu"), "data")

    def delete_the_cache():
        shutil.rmtree(folder)
        return {"value": 1}

    assert stages.run("first", None, delete_the_cache) == {"value": 1}
    shutil.rmtree(folder)
    write(folder, ["a file, in which not even root can write another"])
    with caplog.at_level(logging.WARNING, "torch_smt"):
        for name in ("second", "third"):
            assert Stages(folder, torch.device("cpu"), "data").run(name, None, lambda: {"value": 2}) == {"value": 2}
    assert caplog.text.count("going on without saving stages") == 1


def test_a_stages_key_holds_the_settings_that_its_function_uses(tmp_path):
    def run(arrangement):
        return Stages(tmp_path, torch.device("cpu")).run("weights", None, lambda: {"made for": arrangement})

    assert [run(name)["made for"] for name in ("beam", "bag", "beam")] == ["beam", "bag", "beam"]
    assert len(list(tmp_path.glob("weights-*.pt"))) == 2
