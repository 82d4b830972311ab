import random

import pytest

import torch_smt as smt
from tests.helpers import write, write_bars


def noisy_corpus():
    rng = random.Random(0)
    lines = [rng.sample(range(200), 8) for _ in range(800)]
    pairs = [(" ".join(f"f{n}a" for n in line), " ".join(f"e{n + 300}b" for n in line)) for line in lines]
    pairs[10], pairs[20], pairs[30] = ("f1a", ""), (pairs[5][0] + " ", pairs[5][1]), (pairs[30][0] * 6, pairs[30][1])
    pairs[40], pairs[50] = (pairs[40][0], pairs[50][1]), (pairs[50][0], pairs[40][1])
    return pairs


PAIRS = noisy_corpus()
BAD = {10: "empty side", 20: "duplicate", 30: "length ratio", 40: "low score", 50: "low score"}
KEPT = [pair for row, pair in enumerate(PAIRS) if row not in BAD]


def test_each_kind_of_bad_pair_is_found(device):
    assert smt.find_bad_pairs(PAIRS, device=device) == BAD
    assert smt.find_bad_pairs([]) == {}


@pytest.mark.parametrize("name", ["out", "out.tsv", "out.csv.gz", "out.jsonl", "out.tmx"])
def test_the_rest_is_written_and_the_reasons_given(name, cli):
    write_bars("pairs", PAIRS)
    log = cli(f"clean -i pairs --pretokenized --src-lang fr --tgt-lang en -o {name} --dropped why").err
    assert "kept 795 of 800 pairs; low score: 2" in log and list(smt.read_bitext(name)) == KEPT
    assert [line.split("\t")[:2] for line in smt.read_lines("why")] == [[str(row + 1), why] for row, why in BAD.items()]


def test_two_files_stay_in_step_and_bars_in_text_are_not_misread(cli):
    write("a", ["x ||| y", "z", "z"])
    write("b", ["u v w", "w", "w"])
    assert "another --format" in cli("clean --src a --tgt b -o out", fails=True).err
    cli("clean --src a --tgt b --out-src c --out-tgt d")
    assert list(smt.read_bitext("c", "d")) == [("x ||| y", "u v w"), ("z", "w")]


def test_short_rare_pairs_and_names_stay_and_copies_go():
    short = [(f"g{n}", f"h{n}x h{n}y") for n in range(20)]
    copies = [("GNU Emacs", "GNU Emacs"), ("%.1f GB / s", "%.1f GB / s"), ("Open the door.", "open the door.")]
    assert smt.find_bad_pairs([*KEPT, *short, *copies]) == {len(KEPT) + 22: "copy"}
