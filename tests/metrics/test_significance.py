"""Several runs a side, from Python and through `evaluate`."""

import json
import math
import random
import statistics

import pytest

import torch_smt as smt
from tests.helpers import random_lines, write

REFERENCES = [f"a b c d {line}" for line in random_lines(0, 60, "abcdefg", 12)]
LONG_LINE = " ".join(f"w{number}" for number in range(40))


def noisy(share, seed):
    """The references, with that share of their words wrong."""
    generator = random.Random(seed)
    return [" ".join("x" if generator.random() < share else word for word in line.split()) for line in REFERENCES]


def alike_in_every_line(wrong_words):
    """A run that scores the same on any sample of its lines, so that only the seeds' spread is left."""
    words = LONG_LINE.split()
    return [" ".join(["x"] * wrong_words + words[wrong_words:])] * 5


def test_with_no_spread_between_sentences_the_interval_is_students():
    runs = [alike_in_every_line(wrong) for wrong in (8, 9, 11)]
    bleu, _ = smt.score_runs(runs, [LONG_LINE] * 5)
    scores = [smt.score_translations(run, [LONG_LINE] * 5).bleu for run in runs]
    margin = 4.3027 * statistics.stdev(scores) / math.sqrt(3)  # Student's t at 97.5%, with 2 degrees of freedom
    assert bleu.scores == pytest.approx(scores)
    assert bleu.interval == pytest.approx((bleu.mean - margin, bleu.mean + margin), abs=1e-3)


def test_with_no_spread_between_sentences_the_test_is_welchs():
    ours = [alike_in_every_line(wrong) for wrong in (4, 6)]
    theirs = [alike_in_every_line(wrong) for wrong in (10, 12)]
    bleu, _ = smt.compare_runs(ours, theirs, [LONG_LINE] * 5)
    sides = [[smt.score_translations(run, [LONG_LINE] * 5).bleu for run in runs] for runs in (ours, theirs)]
    t = (bleu.score - bleu.baseline) / math.sqrt(sum(statistics.variance(side) / 2 for side in sides))
    # The variances are all but equal, which leaves 2 degrees of freedom, and those have a closed form.
    assert bleu.p_value == pytest.approx(1 - t / math.sqrt(2 + t**2), abs=1e-4)


def test_seeds_that_differ_as_outputs_do_not_differ_as_systems():
    ours = [noisy(0.1, 0), noisy(0.2, 1), noisy(0.3, 2)]
    theirs = [noisy(0.3, 3), noisy(0.15, 4), noisy(0.25, 5)]
    assert smt.compare_translations(ours[0], theirs[0], REFERENCES)[0].p_value < 0.01
    assert smt.compare_runs(ours, theirs, REFERENCES)[0].p_value > 0.3


def test_evaluate_takes_several_runs_a_side_and_writes_json(cli):
    write("ref", REFERENCES)
    for seed in range(2):
        write(f"new{seed}", noisy(0.05, seed))
        write(f"old{seed}", noisy(0.4, seed))
    command = "evaluate -i new0 new1 --baseline old0 old1 --ref ref"
    record = json.loads(cli(f"{command} --json").out)
    wanted = statistics.mean(smt.score_translations(noisy(0.05, seed), REFERENCES).bleu for seed in range(2))
    assert record["output"]["BLEU"]["mean"] == pytest.approx(wanted)
    assert [run["file"] for run in record["baseline"]["runs"]] == ["old0", "old1"]
    assert record["compares"] == "systems"
    gain = record["gains"]["BLEU"]
    assert 0 < gain["interval"][0] < gain["gain"] < gain["interval"][1]
    printed = cli(command).out
    assert printed.startswith(f"BLEU\t{wanted:.2f}\tmean of 2 runs")
    assert f"BLEU gain\t{gain['gain']:+.2f}" in printed
    assert "two outputs" not in printed
    assert "two outputs, not two systems" in cli("evaluate -i new0 --baseline old0 --ref ref").lines[-1]
    assert "names a file twice" in cli("evaluate -i new0 new0 --baseline old0 --ref ref", fails=True).err
