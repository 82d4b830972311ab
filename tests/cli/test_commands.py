import math
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.helpers import tokenized_sample, write, write_bars

TEST = smt.sample_bitext("test")


@pytest.fixture
def model(cli, word_system):
    word_system.save("m.pt")
    write("test.fr", TEST.src)
    write("test.en", TEST.tgt)
    return word_system


def test_training_twice_gives_the_same_bytes(cli):
    write_bars("corpus", smt.sample_bitext()[:100])
    threads = torch.get_num_threads()
    log = cli("train -i corpus --model word --model2 table --device cpu --threads 1 -o one.pt").err
    assert all(f"{name}, pass 2: perplexity" in log for name in ("Model 1", "Model 2", "HMM", "Model 3"))
    cli(f"train -i corpus --model word --model2 table --device cpu --threads {threads} -o two.pt")
    assert Path("one.pt").read_bytes() == Path("two.pt").read_bytes()


def test_translate_equals_the_library(cli, model):
    cli("translate -m m.pt -i test.fr -o out --beam 5")
    assert smt.read_lines("out") == model.translate(TEST.src, beam=5)
    assert cli("translate -m m.pt", "\nOù est le chat ?\r\n").lines == ["", "Where is the cat?"]


def test_nbest_lines_have_five_fields(cli, model):
    rows = [line.split(" ||| ") for line in cli("translate -m m.pt --nbest 3", "\nLe chat ||| dort\n").lines]
    assert [(row[0], len(row)) for row in rows] == [("0", 5), ("1", 5), ("1", 5), ("1", 5)]
    assert float(rows[1][3]) == pytest.approx(model.nbest(["Le chat ||| dort"])[0][0].score, abs=1e-3)


@pytest.mark.slow
def test_translate_answers_a_pipe_before_it_ends(model):
    write("terms", ["chat\ttabby"])
    command = [sys.executable, "-m", "torch_smt", "translate", "-m", "m.pt", "--terms", "terms"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line, expected in [("Où est le chat ?", "Where is the tabby?"), ("", "")]:
            print(line, file=process.stdin, flush=True)
            assert process.stdout.readline() == f"{expected}\n"
    assert process.returncode == 0


def test_evaluate_and_inspect(cli, model):
    assert cli("evaluate -i test.en --ref test.en").out.startswith("BLEU\t100.00")
    assert cli("evaluate -m m.pt --src test.fr --ref test.en").out == f"{smt.evaluate(model, TEST)}\n"
    shown = cli("inspect -m m.pt dog").lines
    assert shown[0] == "t(src | dog)" and shown[1].startswith("  chien\t") and "fertility of dog" in shown


def test_language_model_commands(cli):
    write("text", tokenized_sample().tgt)
    cli("lm train -i text --order 3 -o lm.arpa")
    score = float(cli("lm score -m lm.arpa", "the cat is hungry .\n").out)
    perplexity = float(cli("lm score -m lm.arpa --perplexity", "the cat is hungry .\n").out)
    assert perplexity == pytest.approx(10 ** (-score / 6), rel=1e-3)
    assert cli("lm unscramble -m lm.arpa", "hungry . is cat the\n\n").lines == ["the cat is hungry .", ""]


def test_a_raw_system_scores_raw_text_in_its_own_tokens(cli, model):
    (best,) = model.nbest(["Le chat dort sur le lit."])[0]
    printed = float(cli("lm score -m m.pt", f"{best.text}\n").out)
    assert printed == pytest.approx(best.features["lm"][0] / math.log(10), abs=1e-3)
    assert float(cli("lm score -m m.pt --pretokenized", " ".join(best.tokens)).out) == printed


@pytest.mark.parametrize(
    ("tokenized", "raw"),
    [("the cat sleeps .", "The cat sleeps."), ("猫 は ベッド で 寝 て いる 。", "猫はベッドで寝ている。")],
)
def test_a_model_of_tokenised_text_refuses_raw_text(cli, tokenized, raw):
    cli("lm train -o lm.pt", tokenized)
    assert "give --pretokenized" in cli("lm score -m lm.pt", raw, fails=True).err
    assert len(cli("lm score -m lm.pt --pretokenized", raw).lines) == 1
    assert len(cli("lm score -m lm.pt", f"{tokenized}\n{raw}\nunknown words.\n").lines) == 3


def test_marks_round_every_line_are_its_sentence_marks(cli):
    lines = tokenized_sample().tgt
    write("plain", lines)
    write("marked", [f"<s> {line} </s>" for line in lines])
    for name in ("plain", "marked"):
        cli(f"lm train -i {name} -o {name}.arpa")
    assert Path("marked.arpa").read_bytes() == Path("plain.arpa").read_bytes()
    assert cli("lm score -m plain.arpa -i marked").out == cli("lm score -m plain.arpa -i plain").out
    assert "<s>" in smt.LanguageModel.train(["<s> a </s>", "b"]).vocabulary


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("translate -m test.fr -i test.fr -o out", "test.fr: not a torch_smt checkpoint"),
        ("translate -m m.pt -i missing -o out", "missing: cannot read"),
        ("translate -m m.pt -i test.fr -o test.fr", "over an input"),
        ("translate -m m.pt -i test.fr -o out --beam 0", "beam must be at least 1"),
        ("translate -m m.pt -i test.fr -o out --nbest 0", "n-best size"),
        ("translate -m m.pt -i test.fr -o out --device cuda:99", "PyTorch finds"),
        ("train --src test.fr -o out", "give the corpus"),
        ("train -i test.fr -o out", "test.fr, line 1: expected one |||"),
        ("lm train -i test.fr --order 7 -o out", "order must be at most 6"),
        ("lm unscramble -m m.pt -i test.fr --beam 0 --pretokenized -o out", "error: beam must"),
        ("lm unscramble -m m.pt -i test.en -o out", "give --pretokenized"),
        ("lm train -i test.en -o lm.pt.gz", "a checkpoint is not compressed"),
        ("align --src test.fr --tgt test.en --save aligner.xz", "a checkpoint is not compressed"),
        ("inspect -m m.pt zebra -o out", "'zebra' is not in"),
    ],
)
def test_mistakes_get_one_line_and_lose_nothing(cli, model, line, message):
    write("out", ["earlier"])
    error = cli(line, fails=True).err
    assert message in error and error.count("\n") == 1
    assert smt.read_lines("out") == ["earlier"]
