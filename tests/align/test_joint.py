import math
from collections import Counter
from itertools import product

import pytest
import torch

import torch_smt as smt
from tests.helpers import encode, random_bitext, random_like, random_lines, tokenized_sample
from torch_smt.align.agreement import AgreementTrainer
from torch_smt.align.directions import hmms
from torch_smt.align.joint import Cells
from torch_smt.align.lexicon import FERTILITIES, Lexicon
from torch_smt.align.spelling import Spelling, similarity
from torch_smt.align.word_columns import STEM_SMOOTHING, WORD_SMOOTHING
from torch_smt.models.diagonal import DiagonalModel
from torch_smt.models.word_classes import induce_classes
from torch_smt.tensors.lookup import pair_keys


def trained(corpus, device="cpu"):
    encoded = encode(corpus, device)
    trainer = AgreementTrainer(encoded, Lexicon.empty(encoded.device))
    trainer.train([DiagonalModel(learn_tension=False)] * 2, 2)
    return trainer


def only_shard(trainer, directions):
    (shard,) = trainer.last_pass(directions, lambda _, shard: shard)
    return shard


def random_prior(slots):
    """Factors from 0 to several hundred, of which a tenth forbid their link."""
    values = random_like(slots, 7)
    return (3 * values) ** 5 * (values > 0.15)


def test_a_prior_reweighs_each_alignment_by_its_links_factors(device):
    """Against the sum over all alignments of each pair, in both directions."""
    trainer = trained(random_bitext(0, 5, 3), device)
    shard = only_shard(trainer, hmms(smt.Hmm(), trainer.sides, []))
    (batch,), (slots,), model = shard.slotted.batches, shard.slotted.slots, shard.model
    prior = random_prior(slots)
    found = model.expect(Cells(batch, slots, prior=prior)).directions
    for side, cells in enumerate([Cells(batch, slots), Cells(batch, slots).swapped()]):
        hmm = model.directions[side]
        words, null = (part.cpu() for part in hmm.step_weights(cells.batch, model.emissions(side, cells)))
        moves, factors = hmm.transitions(cells.batch)[0].cpu(), prior.transpose(0, side).cpu()
        for pair, (made, given) in enumerate(zip(cells.batch.src_lengths.tolist(), cells.batch.tgt_lengths.tolist())):
            wanted, total = torch.zeros(made, given), 0.0
            for alignment in product([None, *range(given)], repeat=made):
                weight, state = 1.0, 0
                for j, i in enumerate(alignment):
                    if i is None:
                        weight *= float(null[j, pair])
                    else:
                        weight *= float(moves[state, i, pair] * words[j, i, pair] * factors[j, i, pair])
                        state = i + 1
                weight *= float(moves[state, given, pair])
                total += weight
                for j, i in enumerate(alignment):
                    if i is not None:
                        wanted[j, i] += weight
            torch.testing.assert_close(
                found[side].links[:made, :given, pair].cpu(), wanted / total, atol=1e-4, rtol=1e-3
            )


def test_emissions_equal_their_formula(device):
    src, tgt = ["abcde", "abcdf", "gh", "ij"], ["vwxy", "vwxyz", "k", "uu"]
    trainer = trained(smt.Bitext(random_lines(0, 9, src, 4), random_lines(1, 9, tgt, 4)), device)
    shard, corpus = only_shard(trainer, hmms(smt.Hmm(), trainer.sides, [])), trainer.corpus
    (batch,), (slots,), model = shard.slotted.batches, shard.slotted.slots, shard.model
    last = shard.last_links[0].view(slots.shape).float()
    found = model.emissions(0, Cells(batch, slots, last, are_counted=True)).words.tolist()
    names, links = (corpus.src_vocabulary.words, corpus.tgt_vocabulary.words), last.tolist()
    cells = [
        (j, i, pair, names[0][s], names[1][t])
        for pair, (made, given) in enumerate(zip(batch.src.T.tolist(), batch.tgt.T.tolist()))
        for j, s in enumerate(made)
        for i, t in enumerate(given)
        if s and t
    ]
    seen = Counter(names[0][word] for word in corpus.src.values.tolist())
    own = trainer.sides[1].text_counts[:, FERTILITIES].cpu()
    fertility = dict(zip(names[1], (own + 10 * (own.sum(0) + 1) / (own.sum() + 3)).tolist()))
    for j, i, pair, s, t in cells:
        others = [(links[a][b][c], x, y) for a, b, c, x, y in cells if (a, b, c) != (j, i, pair)]
        share = seen[s] / sum(count for word, count in seen.items() if word[:4] == s[:4])
        stem = share * sum(n for n, x, y in others if (x[:4], y[:4]) == (s[:4], t[:4])) + STEM_SMOOTHING / len(src)
        stem /= sum(n for n, _, y in others if y[:4] == t[:4]) + STEM_SMOOTHING
        word = sum(n for n, x, y in others if (x, y) == (s, t)) + WORD_SMOOTHING * stem
        word /= sum(n for n, _, y in others if y == t) + WORD_SMOOTHING
        taken, (n0, n1, n2) = min(1, sum(row[i][pair] for row in links) - links[j][i][pair]), fertility[t]
        expected = word * ((1 - taken) * n1 + taken * 2 * n2) / ((1 - taken) * n0 + taken * n1)
        assert found[j][i][pair] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("leave_out", "has_prior"), [(None, False), (None, True), (False, False), (True, False), (True, True)]
)
@pytest.mark.parametrize("kind", ["diagonal", "hmm"])
def test_the_kernel_equals_the_tensor_code(kind, leave_out, has_prior, monkeypatch):
    trainer = trained(random_bitext(0, 37, 25))
    for side in trainer.sides:
        side.classes = torch.arange(len(side.classes)) % 3 + 1
    directions = hmms(smt.Hmm(), trainer.sides, [])
    for seed, direction in enumerate(directions):
        direction.tables["jumps"] = random_like(direction.tables["jumps"], seed)
    shard = only_shard(trainer, directions if kind == "hmm" else [DiagonalModel(learn_tension=False)] * 2)
    (batch,), (slots,), model = shard.slotted.batches, shard.slotted.slots, shard.model
    last = None if leave_out is None else shard.last_links[0].view(slots.shape).float()
    cells = Cells(batch, slots, last, bool(leave_out), random_prior(slots) if has_prior else None)
    fused = model.expect(cells).directions
    monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    for quick, plain in zip(fused, model.expect(cells).directions):
        torch.testing.assert_close(quick.links, plain.links, atol=1e-5, rtol=1e-4)
        torch.testing.assert_close(quick.log_likelihood, plain.log_likelihood, atol=1e-3, rtol=1e-5)
        assert quick.counts.keys() == plain.counts.keys()
        for entries, weights in plain.counts.values():
            summed = torch.bincount(entries.flatten(), weights.flatten().double(), quick.counts["jumps"][1].numel())
            torch.testing.assert_close(quick.counts["jumps"][1].flatten(), summed, atol=1e-3, rtol=1e-4)


def test_similarity_is_the_dice_share_of_bigrams(device):
    pairs = [("nation", "nación"), ("Paris", "париж"), ("photo", "foto"), ("dog", "perro"), ("an", "a"), ("7", "7")]
    src, tgt = (Spelling.of(words, device) for words in zip(*pairs))
    keys = pair_keys(*[torch.arange(len(pairs), device=device)] * 2)
    assert similarity(src, tgt, keys).tolist() == pytest.approx([10 / 14, 10 / 13, 1, 0, 0, 1])


def test_classes_find_a_grammars_parts_of_speech(device):
    parts = [[f"{name}{n}" for n in range(6)] for name in ("article", "noun", "verb")]
    lines = [" ".join(words) for words in zip(*(random_lines(seed, 400, part, 1) for seed, part in enumerate(parts)))]
    corpus = encode(smt.Bitext(lines, lines), device)
    classes = induce_classes(corpus.src, len(corpus.src_vocabulary), 8).tolist()
    found = [{classes[word] for word in corpus.src_vocabulary.ids(part).tolist()} for part in parts]
    assert sum(map(len, found)) == len(set.union(*found))


@pytest.mark.slow
def test_the_commonest_words_keep_their_links_in_a_large_vocabulary():
    """The null word must not take them in the first pass, when every translation is still unlikely."""
    turn = {chr(0x100 + n % 99) + str(n): chr(0x400 + n % 97) + f"{n:x}" for n in range(9999)}
    rare = [line.split() for line in random_lines(0, 3000, list(turn), 14)]
    corpus = smt.Bitext(
        [f"the {' '.join(words)}" for words in rare], [f"la {' '.join(map(turn.get, words))}" for words in rare]
    )
    aligner = smt.Aligner(device="cpu")
    aligner.train(corpus)
    assert next(entry for entry in aligner.translations() if entry[0] == "the")[1:] == (
        "la",
        pytest.approx(1, abs=0.05),
    )
    assert math.isfinite(aligner.align(tokenized_sample()[:1])[0].score)
