import os
import random
import subprocess

import pytest
import torch

import torch_smt as smt
from tests.helpers import write
from torch_smt.align.links import Links
from torch_smt.align.settings import HEURISTICS
from torch_smt.align.symmetrize import merge_directions

SIZE, LINES = 7, 150


def plain(forward, reverse, heuristic):
    links = forward | reverse if heuristic == "union" else forward & reverse

    def free(i, j):
        return all(i != a for a, _ in links), all(j != b for _, b in links)

    before = None
    while heuristic.startswith("grow") and before != len(links):
        before = len(links)
        for i, j in sorted(forward | reverse):
            if any(free(i, j)) and any(abs(i - a) <= 1 and abs(j - b) <= 1 for a, b in links):
                links.add((i, j))
    for i, j in [*sorted(forward), *sorted(reverse)] if "final" in heuristic else []:
        if (all if heuristic.endswith("and") else any)(free(i, j)):
            links.add((i, j))
    return sorted(links)


def directions():
    rng = random.Random(0)

    def choices():
        return {(n, min(SIZE - 1, max(0, n + rng.randint(-2, 2)))) for n in range(SIZE) if rng.random() < 0.8}

    return [{(i, j) for j, i in choices()} for _ in range(LINES)], [choices() for _ in range(LINES)]


def ours(forward, reverse, heuristic, device):
    def flat(lines):
        keys = [((n * SIZE + i) << 32) + n * SIZE + j for n, line in enumerate(lines) for i, j in line]
        return Links.sorted(torch.tensor(keys, device=device), torch.ones(len(keys), device=device))

    offsets = (torch.arange(LINES + 1, device=device) * SIZE,) * 2
    src, tgt = merge_directions(flat(forward), flat(reverse), offsets, heuristic).by_line(*offsets)
    return [list(zip(*line)) for line in zip(src.tolist(), tgt.tolist())]


@pytest.mark.parametrize("heuristic", HEURISTICS)
def test_heuristics_equal_plain_loops(heuristic, device):
    forward, reverse = directions()
    assert ours(forward, reverse, heuristic, device) == [plain(*pair, heuristic) for pair in zip(forward, reverse)]


@pytest.mark.parametrize("heuristic", HEURISTICS)
def test_the_public_function_takes_either_orientation(heuristic):
    forward, reverse = directions()
    forward[3], reverse[3], reverse[5] = set(), set(), set()
    wanted = [plain(*pair, heuristic) for pair in zip(forward, reverse)]
    assert smt.symmetrize(forward, [[(j, i) for i, j in line] for line in reverse], heuristic) == wanted
    assert smt.symmetrize(forward, reverse, heuristic, swapped=False) == wanted


def test_text_without_links_stays_so():
    assert smt.symmetrize([], []) == []
    assert smt.symmetrize([[], []], [[], []]) == [[], []]


@pytest.mark.parametrize(
    ("backward", "message"),
    [
        ([[(0, 1), (1, 2)]] * 30, "give swapped=False"),
        ([[(1, 0)]] * 29, "for 30 pairs, the other for 29"),
        ([[(-1, 0)]] * 30, "must be from 0"),
        (["0-1 1-2"] * 30, "two places in each link"),
    ],
)
def test_links_that_do_not_fit_are_refused(backward, message):
    with pytest.raises(smt.SmtError, match=message):
        smt.symmetrize([[(0, 1), (1, 2)]] * 30, backward)


@pytest.mark.skipif("ATOOLS" not in os.environ, reason="set ATOOLS to the path of fast_align's atools")
@pytest.mark.parametrize("heuristic", HEURISTICS)
def test_heuristics_equal_atools(heuristic, tmp_path):
    def lines(links):
        return [" ".join(f"{i}-{j}" for i, j in sorted(line)) for line in links]

    forward, reverse = directions()
    files = ["-i", write(tmp_path / "f", lines(forward)), "-j", write(tmp_path / "r", lines(reverse))]
    theirs = subprocess.check_output([os.environ["ATOOLS"], *files, "-c", heuristic], text=True)
    assert lines(ours(forward, reverse, heuristic, "cpu")) == theirs.splitlines()
