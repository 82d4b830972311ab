"""Nothing is lost without a word, and a failure around the program is one line."""

import math
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import INPUTS, ROOT, tokenized_sample, write, write_bars
from torch_smt.runtime.locks import Presence

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and locks")


def python(code, *words, env=(), **options):
    return subprocess.run(
        [sys.executable, "-c", code, *words], capture_output=True, text=True, env=os.environ | dict(env), **options
    )


PROGRAM = "from torch_smt.cli.main import run_as_program; run_as_program()"


def test_a_repeated_flag_is_used_or_refused(cli):
    write("a", ["a b"])
    write("b", ["c d"])
    assert "--src is given twice" in cli("align --src a --src b --tgt b", fails=True).err
    assert "the last counts" in cli("lm train -i a -i b --order 1 --order 2 -o lm.pt").err
    assert {"a", "d"} <= set(smt.LanguageModel.load("lm.pt").vocabulary.words)


@pytest.mark.parametrize(
    "flags", ["-o loop", "-o loop/a", "--memory 999999999999T", "--min-score nan", "-o a.xlsx", "-o " + "a" * 300]
)
def test_odd_values_get_one_line(flags, cli):
    write("a", ["a ||| b"])
    Path("loop").symlink_to("loop")
    assert len(cli(f"clean -i a {flags}", fails=True).err.splitlines()) == 1


@pytest.mark.slow
def test_an_input_is_never_replaced(cli):
    shutil.copytree(INPUTS / "moses", "m")
    assert "over an input" in cli("translate -m m/moses.ini -i m/in.txt -o m/pt", fails=True).err
    with Path("m/in.txt").open() as stream:
        assert (
            "over an input" in python(PROGRAM, "translate", "-m", "m/moses.ini", "-o", "m/in.txt", stdin=stream).stderr
        )
    assert Path("m/in.txt").read_text() == "maison zork\n"


def test_an_outputs_format_follows_its_name(cli):
    sample = smt.sample_bitext()[:30]
    write("fr", sample.src)
    write("en", sample.tgt)
    for name, start in (
        ("a.tmx", "<?xml"),
        ("a.xlf", "<?xml"),
        ("a.jsonl", "{"),
        ("a.csv", "\ufefffr,en"),
        ("a.tsv", sample.src[0]),
    ):
        cli(f"align-sentences --src fr --tgt en --src-lang fr --tgt-lang en -o {name}")
        assert Path(name).read_text("utf-8").startswith(start) and list(smt.read_bitext(name)) == list(sample)
    cli("align-sentences --src fr --tgt en -o a.ladder")
    assert smt.read_beads("a.ladder") == [([n], [n]) for n in range(30)]
    cli("align --src fr --tgt en -o b.jsonl")
    assert Path("b.jsonl").read_text("utf-8").startswith("{")


@pytest.mark.slow
def test_a_loaded_checkpoint_outlives_its_file(phrase_system, tmp_path):
    phrase_system.save(tmp_path / "m.pt")
    code = "import torch_smt as smt; s = smt.load('m.pt'); open('m.pt', 'w').close(); "
    code += "print(s.translate(['Le chat dort.']))"
    assert python(code, cwd=tmp_path).stdout == "['The cat is sleeping.']\n"


@pytest.mark.slow
def test_a_damaged_cache_of_kernels_is_made_again(tmp_path):
    code = "import torch; from torch_smt.tensors.groups import sum_by; "
    code += "print(sum_by(torch.tensor([0, 0]), torch.ones(2), 1).item())"
    for content in (None, b"", b"\x80\x04junk", None):
        for path in tmp_path.rglob("*.nb?") if content is not None else ():
            path.write_bytes(content)
        done = python(code, env={"NUMBA_CACHE_DIR": str(tmp_path), "TORCH_SMT_KERNELS": "1"})
        assert (done.stdout, done.stderr) == ("2.0\n", "") and all(
            path.stat().st_size > 20 for path in tmp_path.rglob("*.nbi")
        )


@pytest.mark.slow
def test_a_small_job_does_not_load_the_compiler(tmp_path):
    code = f"import runpy, sys; runpy.run_path({str(ROOT / 'recipes' / 'quickstart.py')!r}); "
    code += "print('numba' in sys.modules, 'torch._dynamo' in sys.modules)"
    assert python(code, env={"TORCH_SMT_KERNELS": ""}, cwd=tmp_path).stdout.endswith("False False\n")


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(
    "command",
    ["align -i a -o out", "train -i a --model word -o out", "lm train -i b -o out", "clean -i a -o /dev/full"],
)
def test_a_full_disk_is_one_line_and_harms_nothing(command, tmp_path):
    write_bars(tmp_path / "a", tokenized_sample())
    write(tmp_path / "b", tokenized_sample().tgt)
    write(tmp_path / "out", ["as it was"])
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    done = python(
        limit + PROGRAM,
        *command.split(),
        "--quiet",
        cwd=tmp_path,
        env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if "lm" in command else {},
    )
    assert done.returncode == 1 and "cannot write" in done.stderr.splitlines()[-1] and "Traceback" not in done.stderr
    assert (tmp_path / "out").read_text() == "as it was\n"
    assert {path.name for path in tmp_path.iterdir()} <= {"a", "b", "out", "cache"}


@pytest.mark.slow
@linux_only
def test_a_job_leaves_the_stages_of_one_that_is_still_running(tmp_path):
    write_bars(tmp_path / "a", tokenized_sample())
    lock, theirs = (
        Presence.at(tmp_path / "out.stages"),
        write(tmp_path / "out.stages" / f"links-{'0' * 16}.pt", ["theirs"]),
    )
    assert python(PROGRAM, "align", "-i", "a", "-o", "out", cwd=tmp_path).returncode == 0 and theirs.exists()
    del lock
    assert python(PROGRAM, "align", "-i", "a", "-o", "out", cwd=tmp_path).returncode == 0 and not theirs.parent.exists()


def test_changes_to_a_model_hold(word_system, tmp_path):
    word_system.save(tmp_path / "m.pt")
    system = smt.load(tmp_path / "m.pt")
    system.weights["lm"] = [0.25]
    system.weights.update(jump=[0.5])
    assert (system.weights["lm"], system.weights["jump"]) == ((0.25,), (0.5,)) and type(
        pickle.loads(pickle.dumps(system.weights))
    ) is dict
    with pytest.raises(smt.SmtError, match="a list of 1"):
        system.weights["lm"] = 0.5
    corpus, aligner = smt.Bitext.of([("a,b c", "x,y z")] * 5), smt.PhraseAligner(pretokenized=True)
    aligner.train(corpus)
    aligner.save(tmp_path / "p.pt")
    assert [token.form for token in smt.PhraseAligner.load(tmp_path / "p.pt").train(corpus)[0].src_tokens] == [
        "a,b",
        "c",
    ]


def test_a_bag_system_is_tuned_on_its_own_output():
    sample, settings = tokenized_sample(), smt.TrainSettings(arrangement="bag", order=2, tuning_rounds=0)
    system, dev = smt.train(sample[30:], model="locution", pretokenized=True, settings=settings), sample[:30]
    assert system.tune(dev, rounds=0) == pytest.approx(
        smt.score_translations(system.translate(dev.src), dev.tgt, pretokenized=True).bleu, abs=1
    )


def test_fast_aligns_train_then_force_align(cli):
    write_bars("a", [*tokenized_sample(), ("", "a")])
    trained = cli("fast-align -i a -d -o -v -s -p table -t -4 -q 0.1 -a 0.01 -b 100 -T 4")
    scores = [float(line.rpartition("|||")[2]) for line in trained.lines]
    said = {
        key: line.split()[-1]
        for line in trained.err.splitlines()
        for key in ("expected target length", "final tension")
        if key in line
    }
    assert scores[-1] < min(scores[:-1]) and 0.5 < float(said["expected target length"]) < 1.5
    forced = cli(
        f"fast-align -i - -d -T {said['final tension']} -m {said['expected target length']} -f table",
        "le chat dort . ||| the cat is sleeping .\n",
    )
    assert {"1-1", "2-3", "3-4"} <= set(forced.lines[0].split(" ||| ")[2].split())
    write("table", [f"{a}\t{b}\t{math.log(p)}" for a, b, p in (("x", "u", 0.5), ("y", "u", 0.25), ("<eps>", "u", 0.1))])
    near, far = math.exp(0), math.exp(-2 * 0.5)
    wanted = math.log(0.2 * 0.1 + 0.8 * (0.5 * far + 0.25 * near) / (near + far)) + math.log(2.05) - 2.05
    (line,) = cli("fast-align -i - -d -T 2 -q 0.2 -f table -r", "u ||| x y\n").lines
    assert line.startswith("u ||| x y ||| 0-1 ||| ") and float(line.split()[-1]) == pytest.approx(wanted, abs=1e-4)
    assert all(
        len(line.split()) == len(pair[1].split())
        for line, pair in zip(cli("fast-align -i a -N").lines, tokenized_sample())
    )


def test_fast_align_reads_flags_and_lines_as_fast_align_does(cli):
    write("table", ["x\tu\t-1", "x\tv\t-1", "<eps>\tu\t-9"])
    # The expected lines are those of fast_align itself.
    assert cli("fast-align -i - -T 4 -f table", "x x\tu v\n").lines == ["x x ||| u v ||| 0-0 1-1 ||| -3.4742"]
    assert cli("fast-align -i - -f table", "x a|||b ||| u ||| v\n").lines == [
        "x a|||b ||| u ||| v ||| 0-0 0-2 ||| -26.6084"
    ]
    write("pairs", ["it\tes", *(f"{src}\t{tgt}" for src, tgt in tokenized_sample()[:20])])
    assert len(cli("fast-align -i pairs").lines) == 21
