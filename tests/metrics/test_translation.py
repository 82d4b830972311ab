import pytest
import sacrebleu
import torch

import torch_smt as smt
from tests.helpers import random_lines
from torch_smt.metrics.ngram_matches import bleu_statistics
from torch_smt.tensors.ragged import Ragged


def test_statistics_equal_sacrebleus(device):
    outputs, references = random_lines(0, 40, "456", 12), random_lines(1, 40, "456", 12)
    ids = [Ragged.from_lists([list(map(int, line.split())) for line in side]) for side in (outputs, references)]
    found = bleu_statistics(ids[0].to(device), ids[1].to(device), torch.arange(40, device=device)).tolist()
    peers = [sacrebleu.sentence_bleu(out, [ref], tokenize="none") for out, ref in zip(outputs, references)]
    assert found == [[*peer.counts, *peer.totals, peer.ref_len] for peer in peers]


def test_scores_of_a_small_case():
    outputs, references = ["the cat sat on the mat.", "a dig"], ["the cat sat on the mat.", "a dogs"]
    scores = smt.score_translations(outputs, references)
    assert (scores.exact, scores.keystrokes, scores.keystrokes_from_scratch) == (1, 3, 29)
    assert scores.bleu == pytest.approx(sacrebleu.corpus_bleu(outputs, [references]).score)
    assert scores.chrf == pytest.approx(sacrebleu.corpus_chrf(outputs, [references]).score)
