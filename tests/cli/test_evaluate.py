"""`evaluate` scores what the user meant, or refuses."""

import json
import random

import pytest
import sacrebleu

import torch_smt as smt
from tests.helpers import write

TEST = smt.sample_bitext("test")
OUTPUTS = [line.replace("the", "a") for line in TEST.tgt]


@pytest.fixture
def plain_scores(cli):
    write("out", OUTPUTS)
    write("ref", TEST.tgt)
    return cli("evaluate -i out --ref ref").out


@pytest.mark.parametrize("size", [1, 3])
def test_an_nbest_list_is_scored_by_each_lines_best(size, cli, plain_scores):
    rows = [(number, text) for number, line in enumerate(OUTPUTS) for text in [line, "worse", "worst"][:size]]
    write("nbest", [f"{number} ||| {text} ||| lm= -1 ||| -1 ||| 0-0" for number, text in rows])
    assert cli("evaluate -i nbest --ref ref").out == plain_scores


@pytest.mark.parametrize(("name", "separator"), [("both", " ||| "), ("both", "\t"), ("both.csv", ",")])
def test_an_output_that_holds_its_src_too_is_refused(name, separator, cli, plain_scores):
    write(name, map(separator.join, zip(TEST.src, OUTPUTS)))
    assert "more than translations" in cli(f"evaluate -i {name} --ref ref", fails=True).err


def test_chinese_with_latin_words_gets_sacrebleus_tokeniser_for_chinese(cli):
    outputs = ["请在 Windows Server 中安装 PostgreSQL 数据库证书。", "使用 Visual Studio Code 1.90 删除旧插件。"]
    references = ["请在 Windows Server 上安装 PostgreSQL 数据库的证书。", "使用 Visual Studio Code 1.90 删除旧的插件。"]
    write("out", outputs)
    write("ref", references)
    for flag, tokenizer in (("", "zh"), ("--tokenize char", "char")):
        (run,) = json.loads(cli(f"evaluate -i out --ref ref --json {flag}").out)["output"]["runs"]
        assert run["bleu"] == pytest.approx(sacrebleu.corpus_bleu(outputs, [references], tokenize=tokenizer).score)


def link_lines(count, turned=False):
    generator = random.Random(0)
    lines = [list(enumerate(generator.sample(range(8), 8))) for _ in range(count)]
    return [" ".join(f"{j}-{i}" if turned else f"{i}-{j}" for i, j in line) for line in lines]


def test_gold_is_scored_only_at_its_own_lines(cli):
    write("links", link_lines(30))
    write("first", link_lines(30)[:5])
    write("later", link_lines(30)[11:16])
    assert json.loads(cli("evaluate -i links --gold first --json").out)["aer"] == 0
    assert "best from line 12" in cli("evaluate -i links --gold later", fails=True).err
    assert "AER\t0.00" in cli("evaluate -i links --gold later --first-line 12").lines


def test_gold_that_is_the_other_way_round_is_refused_until_a_flag_settles_it(cli):
    write("links", link_lines(5))
    write("gold", link_lines(5, turned=True))
    assert "--gold-order" in cli("evaluate -i links --gold gold", fails=True).err
    assert "AER\t0.00" in cli("evaluate -i links --gold gold --gold-order tgt-src").lines
    assert "AER\t0.00" not in cli("evaluate -i links --gold gold --gold-order src-tgt").lines
