"""What a GPU needs beyond the right results: few syncs, bounded batches, and workers that fail cleanly."""

import math
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
import torch

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import ROOT, tokenized_sample, write, write_bars
from torch_smt.corpus.batches import batch_cells, make_batches
from torch_smt.runtime import workers
from torch_smt.runtime.device import LEAST_CHARACTERS_FOR_A_GPU
from torch_smt.runtime.memory import working_bytes
from torch_smt.runtime.parallel import map_parts, read_ahead
from torch_smt.tensors.groups import add_at
from torch_smt.tensors.ragged import Ragged

SAMPLE = tokenized_sample()


def of_lengths(lengths, device):
    return Ragged.from_lengths(torch.full((int(lengths.sum()),), 4), lengths).to(device)


@pytest.mark.slow
def test_the_search_waits_no_more_often_for_a_longer_line(phrase_system, tmp_path):
    pytest.importorskip("triton", reason="Triton has no build for this system")
    phrase_system.save(tmp_path / "m.pt")
    with fake_gpu(counting=True) as gpu:
        system, syncs = smt.load(tmp_path / "m.pt", device=GPU), []
        system.remove_feature("close_matches")  # it compares lines on the host, and only memories have it
        for words in (3, 3, 30):
            sentences = system.language_pair.encode(["le chien dort " * (words // 3)], GPU).sentences
            gpu.syncs.clear()
            system.engine.decoder().decode(sentences)
            syncs.append(gpu.syncs.total())
    assert 0 < syncs[1] == syncs[2] <= 20


def test_a_gpus_batches_hold_each_pair_once_with_little_padding():
    generator = torch.Generator().manual_seed(0)
    widths = (torch.randn(60_000, generator=generator) * 0.6 + 2.5).exp().long().clamp(1, 100)
    heights = (widths * (1 + 0.15 * torch.randn(len(widths), generator=generator))).long().clamp(1, 100)
    with fake_gpu():
        batches = make_batches(of_lengths(widths, GPU), of_lengths(heights, GPU), 2**26)
        assert sorted(row for batch in batches for row in batch.rows.tolist()) == [*range(len(widths))]
    assert len(batches) < 25 and sum(math.prod(batch.shape) for batch in batches) <= 1.31 * (widths * heights).sum()


@pytest.mark.parametrize("swapped", [False, True])
def test_one_lopsided_pair_does_not_give_a_whole_batch_its_transitions(swapped, device):
    sides = [of_lengths(torch.tensor([1] * 60_000 + [longest]), device) for longest in (1, 200)]
    for batch in make_batches(*sides[:: -1 if swapped else 1], 2**26 if device == GPU else 2**20):
        assert (max(batch.shape[:2]) + 1) ** 2 * batch.shape[2] < 5_000_000


def test_halves_are_handed_on_one_at_a_time():
    made = []

    def work(number, part):
        assert all(earlier() is None for earlier in made)
        if part.stop - part.start > 2:
            raise torch.OutOfMemoryError
        made.append(weakref.ref(result := torch.arange(part.start, part.stop)))
        return result

    assert list(map(torch.Tensor.tolist, map_parts(work, [7], GPU, ""))) == [[0], [1, 2], [3, 4], [5, 6]]


def test_the_decoders_batches_shrink_with_more_translations(phrase_system):
    decoder, sizes = phrase_system.engine.decoder(), []
    sentences = phrase_system.language_pair.encode(SAMPLE.src[:40], torch.device("cpu")).sentences
    with mock.patch("torch_smt.decode.search.decoder.map_parts", lambda work, rows, *_: sizes.append(len(rows)) or []):
        for translations in (10, 1000):
            replace(decoder, settings=smt.SearchSettings(translations=translations)).decode(sentences)
    assert sizes[0] == 1 < sizes[1]


@pytest.fixture
def deterministic():
    torch.use_deterministic_algorithms(True)
    yield
    torch.use_deterministic_algorithms(False)


def test_a_deterministic_run_ignores_free_memory_and_adds_no_padding(deterministic):
    with fake_gpu():
        sizes = set()
        for free in (2**30, 2**33):
            with mock.patch("torch.cuda.mem_get_info", lambda device, free=free: (free, 2**34)):
                sizes.add(batch_cells(GPU))
        totals, index = torch.zeros(3, device=GPU), torch.tensor([0, 0, 2, 0], device=GPU)
        with mock.patch.object(torch.Tensor, "index_add_") as adding:
            add_at(totals, index, index.float())
        assert len(sizes) == 1 and adding.call_args.args[1].tolist() == [2]


@pytest.fixture
def two_cards(monkeypatch):
    """This worker has 16 GB, and the other 4."""
    for name, value in {"WORLD_SIZE": "2", "RANK": "0", "MASTER_ADDR": "unused"}.items():
        monkeypatch.setenv(name, value)
    distributed = mock.Mock(get_rank=lambda: 0, get_world_size=lambda: 2)
    monkeypatch.setattr(workers, "distributed", distributed)
    monkeypatch.setattr(workers, "gathered", lambda value: [value, 4 << 30 if value == 16 << 30 else value])
    with fake_gpu(), mock.patch("torch.cuda.set_device"):
        yield distributed


def test_workers_plan_by_the_smallest_card(two_cards):
    with smt.workers():
        shared = working_bytes(GPU)
    assert shared <= 3 << 30 < working_bytes(GPU) and two_cards.destroy_process_group.called


def test_a_failing_worker_does_not_wait_for_nccl_to_shut_down(two_cards):
    with pytest.raises(smt.SmtError, match="its own error"), smt.workers():
        raise smt.SmtError("its own error")
    assert not two_cards.destroy_process_group.called


@pytest.mark.parametrize("where", ["torch.load", "torch_smt.lm.ngrams.NgramModel.prepare"])
def test_a_full_card_is_not_a_damaged_checkpoint(where, cli):
    with mock.patch(where, side_effect=torch.OutOfMemoryError("CUDA out of memory.")):
        error = cli(f"translate -m {ROOT}/tests/fixtures/format-3/phrase.pt", "a\n", fails=True).err
    assert "the GPU is out of memory" in error and "damaged" not in error


@pytest.fixture
def small_files(cli, word_system):
    write_bars("pairs", SAMPLE[:60])
    write("text", SAMPLE.src[:9])
    write("other", SAMPLE.tgt[:9])
    Path("folder").mkdir()
    write("folder/text.txt", SAMPLE.src[:9])
    word_system.save("m.pt")


@pytest.mark.parametrize(
    "line",
    [
        "train -i pairs --model locution -o new.pt",
        "translate -m m.pt -i text",
        "translate -m m.pt",
        "translate -m m.pt -i folder -o drafts",
        "update -m m.pt -i pairs -o new.pt",
        "align -i pairs --fast",
        "fast-align -i pairs",
        "align-sentences --src text --tgt other",
        "align-phrases -i pairs --pretokenized",
        "glossary -i pairs",
        "concordance -i pairs chien",
        "check -i pairs",
        "clean -i pairs",
        "lm train -i text -o lm.pt",
        "lm score -m m.pt",
        "report -m m.pt -o page.html",
        "evaluate -m m.pt --src text --ref other",
        "inspect -m m.pt",
        "export -m m.pt -o new.pt",
    ],
)
def test_auto_does_not_start_the_gpu_for_a_small_job(line, cli, small_files, monkeypatch):
    monkeypatch.setattr("torch_smt.runtime.device._gpu_works", lambda: True)
    with fake_gpu() as gpu:
        cli(line, "le chien dort\n")
    assert not gpu.opened_cards


@pytest.mark.parametrize(
    ("job", "line"),
    [
        ("aligning", "align -i pairs --fast"),
        ("translating", "translate -m m.pt -i text"),
        ("translating", "translate -m m.pt"),
        ("translating", "evaluate -m m.pt --src text --ref other"),
        ("training", "train -i pairs --model locution -o new.pt"),
    ],
)
def test_auto_takes_the_gpu_once_a_job_has_enough_text(job, line, cli, small_files, monkeypatch):
    text = Path("text").read_text()
    on_cpu = cli(f"{line} --device cpu", text).out
    monkeypatch.setattr("torch_smt.runtime.device._gpu_works", lambda: True)
    with fake_gpu() as gpu, mock.patch.dict(LEAST_CHARACTERS_FOR_A_GPU, {job: 100}):
        assert cli(line, text).out == on_cpu
    assert gpu.opened_cards == {0}


def test_a_job_on_the_second_card_leaves_the_first_alone(cli, small_files):
    with fake_gpu(cards=2) as gpu:
        cli("align -i pairs --fast --device cuda:1")
        cli("translate -m m.pt -i text --device cuda:1")
    assert gpu.opened_cards == {1}


def test_reading_runs_one_item_ahead_and_keeps_errors_in_their_place():
    second_is_made = threading.Event()

    def items():
        yield 1
        second_is_made.set()
        yield 2
        raise smt.SmtError("line 3")

    ahead = read_ahead(items())
    assert next(ahead) == 1 and second_is_made.wait(30) and next(ahead) == 2
    with pytest.raises(smt.SmtError, match="line 3"):
        next(ahead)


def test_steps_that_are_read_ahead_keep_their_order(word_system, tmp_path, monkeypatch):
    word_system.save(tmp_path / "m.pt")
    lines = smt.sample_bitext("test").src[:5]
    wanted = word_system.translate(lines)
    monkeypatch.setattr("torch_smt.systems.engine._TRANSLATIONS_PER_STEP", 2)
    with fake_gpu():
        assert smt.load(tmp_path / "m.pt", device=GPU).translate(lines) == wanted
