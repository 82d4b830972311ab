"""The Triton kernels against the tensor code: on a real card if there is one, and else under the interpreter."""

import json
import logging
import os
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext

import pytest
import torch

import torch_smt as smt
from tests.align.test_joint import only_shard, random_prior, trained
from tests.conftest import REAL_GPU
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import ROOT, random_bitext, random_like, random_lines
from torch_smt.align.agreement import AgreementTrainer, agree
from torch_smt.align.directions import hmms
from torch_smt.align.joint import LONGEST_FOR_TRITON, Cells
from torch_smt.align.lexicon import Lexicon
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.neural.scorer import NetworkScorer
from torch_smt.runtime.gpu_kernels import GpuKernels, gpu_kernels
from torch_smt.text.vocabulary import IndexedText

pytest.importorskip("triton", reason="Triton has no build for this system")


@pytest.fixture
def both_ways(monkeypatch):
    """Runs a function by the kernels, with no self-check to hide a fault, and by the tensor code."""

    def run(work):
        launched = []
        with monkeypatch.context() as patch:
            patch.setenv("TORCH_SMT_KERNELS", "1")
            patch.setattr(gpu_kernels, "run", lambda name, fused, *_, **__: launched.append(name) or fused())
            found = work()
        assert launched
        return found, work()

    monkeypatch.setenv("TORCH_SMT_KERNELS", "0")
    with nullcontext() if REAL_GPU else fake_gpu(interpreting=True):
        yield run


def assert_close(found, wanted, tolerance=1e-4):
    for ours, theirs in zip(found, wanted, strict=True):
        torch.testing.assert_close(ours.cpu(), theirs.cpu(), atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_ngram_query(order, both_ways):
    lines, generator = random_lines(0, 200, "abcdefgh", 9), torch.Generator().manual_seed(order)
    model = smt.LanguageModel.train(lines, smt.LanguageModelSettings(order=order), device=GPU).ngrams
    states = model.node_states.long()[torch.randint(len(model.keys), (150,), generator=generator).to(GPU)]
    words = torch.randint(3, 14, (150, 4), generator=generator)  # the last two are unknown
    words = (words * (torch.arange(4) < torch.arange(150)[:, None] % 5)).to(GPU)
    assert_close(*both_ways(lambda: model.advance(states, words)))


@pytest.mark.parametrize("units", [48, 256])
def test_the_networks_scoring(units, both_ways):
    generator = torch.Generator().manual_seed(0)
    shapes = (9, 4), (9, 4), (60, units), (units,), (9, units), (9,), (20, units)
    *tables, windows = (torch.randn(shape, generator=generator).to(GPU) for shape in shapes)
    scorer = NetworkScorer(*[torch.arange(9, device=GPU)] * 2, *tables)
    history, tokens, centers = (torch.randint(high, (70, 4), generator=generator) for high in (9, 9, 20))
    states = (history << 15 * torch.arange(4)).sum(1).to(GPU)
    assert_close(*both_ways(lambda: scorer.advance(windows, states, tokens.to(GPU), centers.to(GPU))), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "longest", "leave_out", "has_prior"),
    [
        ("diagonal", 20, None, False),
        ("diagonal", 9, True, True),
        ("hmm", 14, None, False),
        ("hmm", 9, False, True),
        ("hmm", 9, True, True),
        ("hmm", 25, True, False),
    ],
)
def test_the_e_step_and_its_counts(kind, longest, leave_out, has_prior, both_ways):
    trainer = trained(random_bitext(0, 19, longest), GPU)
    for side in trainer.sides:
        side.classes = torch.arange(len(side.classes), device=GPU) % 3 + 1
    directions = hmms(smt.Hmm(), trainer.sides, [])
    for seed, direction in enumerate(directions):
        direction.tables["jumps"] = random_like(direction.tables["jumps"], seed)
    shard = only_shard(trainer, directions if kind == "hmm" else [smt.DiagonalModel(learn_tension=False).to(GPU)] * 2)
    (batch,), (slots,) = shard.slotted.batches, shard.slotted.slots
    last = None if leave_out is None else shard.last_links[0].float()
    cells = Cells(batch, slots, last, bool(leave_out), random_prior(slots) if has_prior else None)
    found, wanted = both_ways(lambda: shard.model.expect(cells))
    for ours, theirs in zip(found.directions, wanted.directions):
        assert ours.counts.keys() == theirs.counts.keys() == ({"jumps"} if kind == "hmm" else set())
        assert_close([ours.links, ours.log_likelihood], [theirs.links, theirs.log_likelihood])
        for entries, weights in theirs.counts.values():
            counts = ours.counts["jumps"][1]
            assert_close([counts], [torch.bincount(entries.flatten(), weights.flatten().double(), len(counts))], 1e-3)
    assert_close(*both_ways(lambda: agree(wanted)), 1e-5)


@pytest.mark.slow
def test_the_e_step_at_the_longest_length_that_its_kernel_takes(both_ways):
    words = [f"w{place % 9}" for place in range(LONGEST_FOR_TRITON)]
    src = IndexedText.of([" ".join(words), " ".join(words[:70])])
    corpus = EncodedBitext.of(src, IndexedText.of(["a b c", "c a"]), LONGEST_FOR_TRITON, GPU)
    trainer = AgreementTrainer(corpus, Lexicon.empty(GPU))
    trainer.train([smt.DiagonalModel(learn_tension=False)] * 2, 1)
    shard = only_shard(trainer, hmms(smt.Hmm(), trainer.sides, []))
    found, wanted = both_ways(lambda: shard.expect(0, slice(None), learn=True))
    for ours, theirs in zip(found.directions, wanted.directions):
        assert_close([ours.links], [theirs.links])
        _, counts = ours.counts["jumps"]
        entries, weights = theirs.counts["jumps"]
        assert_close([counts], [torch.bincount(entries.flatten(), weights.flatten().double(), len(counts))], 1e-3)


@pytest.mark.slow
def test_every_variant_compiles_for_ampere_and_hopper_and_spills_no_register():
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    done = subprocess.run(
        [sys.executable, "-m", "tests.compile_triton"],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    variants = [json.loads(line) for line in done.stdout.splitlines()]
    compiled = Counter((variant["kernel"], variant["card"]) for variant in variants)
    kernels = {"lm._advance": 1, "neural._advance": 1, "align._expect": 8, "align._agree": 4}
    assert compiled == {(name, card): count for name, count in kernels.items() for card in (80, 90)}
    for variant in variants:
        assert variant["aligned_arguments"] > 0, variant
        assert variant["spilled_bytes"] == 0, variant
        assert variant["registers"] < 255, variant  # the most that a thread can have
        assert variant["shared_bytes"] <= 48 * 1024, variant


def raising(error):
    def fused():
        raise error

    return fused


@pytest.mark.parametrize(
    ("fused", "cause"),
    [
        (lambda: [torch.tensor([1.0, 3.0])], "1 of its 2 values differ"),
        (lambda: [torch.tensor([1.0, torch.nan])], "1 of its 2 values differ"),
        (lambda: [torch.tensor([1, 2])], "gives torch.int64"),
        (raising(RuntimeError("Failed to find C compiler")), "Failed to find C compiler"),
        (raising(ModuleNotFoundError("No module named 'triton'")), "No module named 'triton'"),
    ],
)
def test_the_tensor_code_takes_over_with_one_warning(fused, cause, caplog):
    kernels = GpuKernels()
    with caplog.at_level(logging.WARNING, "torch_smt"):
        assert kernels.is_on("sums", GPU)
        assert kernels.run("sums", fused, lambda: [torch.tensor([1.0, 2.0])])[0].tolist() == [1, 2]
    assert not kernels.is_on("sums", GPU) and len(caplog.records) == 1 and cause in caplog.text
    assert kernels.is_on("other", GPU) == ("triton" not in cause)


def test_a_kernel_is_checked_until_it_has_shown_enough_and_a_full_card_is_not_its_fault():
    kernels, checks = GpuKernels(), []
    for values in (torch.zeros(5000), torch.ones(5000), torch.ones(5000)):
        kernels.run("sums", lambda values=values: [values], lambda values=values: checks.append(1) or [values])
    assert len(checks) == 2
    with pytest.raises(torch.OutOfMemoryError):
        kernels.run("sums", raising(torch.OutOfMemoryError()), list)
    assert kernels.is_on("sums", GPU)
