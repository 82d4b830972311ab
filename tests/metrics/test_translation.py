import pytest
import sacrebleu
import torch
from sacrebleu.metrics import BLEU

import torch_smt as smt
from tests.helpers import random_lines, write
from torch_smt.metrics.ngram_matches import ReferenceNgrams, log_chrf
from torch_smt.tensors.ragged import Ragged


def test_statistics_equal_sacrebleus(device):
    outputs, references = random_lines(0, 40, "456", 12), random_lines(1, 40, "456", 12)
    ids = [Ragged.from_lists([list(map(int, line.split())) for line in side]) for side in (outputs, references)]
    found = (
        ReferenceNgrams([ids[1].to(device)], 4).statistics(ids[0].to(device), torch.arange(40, device=device)).tolist()
    )
    peers = [sacrebleu.sentence_bleu(out, [ref], tokenize="none") for out, ref in zip(outputs, references)]
    assert found == [[*peer.counts, *peer.totals, peer.ref_len] for peer in peers]


def test_scores_of_a_small_case():
    outputs, references = ["the cat sat on the mat.", "a dig"], ["the cat sat on the mat.", "a dogs"]
    scores = smt.score_translations(outputs, references)
    assert (scores.exact, scores.keystrokes, scores.keystrokes_from_scratch) == (1, 3, 29)
    assert scores.bleu == pytest.approx(sacrebleu.corpus_bleu(outputs, [references]).score)
    assert scores.chrf == pytest.approx(sacrebleu.corpus_chrf(outputs, [references]).score)


def test_several_references_count_as_in_sacrebleu(device):
    outputs, *references = (random_lines(seed, 40, "abc", 9) for seed in range(4))
    references[2][::3] = [""] * 14
    wanted = BLEU(tokenize="none").corpus_score(outputs, [[line or None for line in lines] for lines in references])
    scores = smt.score_translations(outputs, references[0], more_references=references[1:], pretokenized=True)
    assert scores.bleu == wanted.score and scores.exact == sum(
        line in others for line, *others in zip(outputs, *references)
    )
    ids, *others = (
        Ragged.from_lists([list(map(ord, line.split())) for line in lines]).to(device)
        for lines in (outputs, *references)
    )
    statistics = ReferenceNgrams(others, 4).statistics(ids, torch.arange(40, device=device)).sum(0).tolist()
    assert statistics == [*wanted.counts, *wanted.totals, wanted.ref_len]


def test_the_paired_test_tells_a_gain_from_chance(cli):
    references, noise = random_lines(0, 100, "abcdefg", 12), random_lines(1, 100, "abcdefg", 12)
    write("ref", references)
    write("base", [*references[:50], *noise[50:]])
    command = "evaluate -i out --ref ref ref --baseline base"
    for outputs, significant in (
        ([*references[:80], *noise[80:]], True),
        ([*noise[:50], *references[50:]], False),
        (smt.read_lines("base"), False),
    ):
        write("out", outputs)
        rows = [line for line in cli(command).lines if " gain" in line]
        assert [float(row.split("p = ")[1]) < 0.05 for row in rows] == [significant] * 2
    write("base", references[1:])
    assert "base has 99" in cli(command, fails=True).err


def test_chrf_equals_sacrebleus(device):
    outputs, references = ([f"abcde{line}" for line in random_lines(seed, 40, "abc", 20)] for seed in (0, 1))
    ids, wanted = (
        Ragged.from_lists([list(map(ord, line.replace(" ", ""))) for line in side]).to(device)
        for side in (outputs, references)
    )
    totals = ReferenceNgrams([wanted], 6).statistics(ids, torch.arange(40, device=device)).sum(0)
    assert 100 * float(log_chrf(totals, 40).exp()) == pytest.approx(
        sacrebleu.corpus_chrf(outputs, [references]).score, abs=0.01
    )
