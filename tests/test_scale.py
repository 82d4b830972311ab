import logging
import math
import os
import resource
import signal
import subprocess
import sys
from collections import Counter
from itertools import count, pairwise
from pathlib import Path
from unittest import mock

import pytest
import torch

import torch_smt as smt
from tests.fake_gpu import GPU, fake_gpu
from tests.helpers import free_port, tokenized_sample, write, write_bars
from torch_smt.corpus import pair_counts
from torch_smt.corpus.batches import make_batches
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.slots import SlottedCorpus
from torch_smt.decode.search.beam import BeamSearch
from torch_smt.lm import spilled_counting
from torch_smt.lm.kneser_ney import kneser_ney
from torch_smt.models.hmm import Hmm
from torch_smt.phrases import building
from torch_smt.runtime import memory, scratch, stages
from torch_smt.text.vocabulary import RESERVED, IndexedText

pytestmark = pytest.mark.slow

SAMPLE, TEST = tokenized_sample(), tokenized_sample("test")
AWKWARD = smt.Bitext.of(
    [("", "a"), *SAMPLE[:150], (" ".join(SAMPLE.src[:50]), " ".join(SAMPLE.tgt[:50])), *SAMPLE[150:], ("b", "")]
)


@pytest.fixture
def budget(monkeypatch):
    """Sets the working bytes, far below what a user may ask for, and spills even the smallest text."""

    def limit(size):
        monkeypatch.setattr(scratch, "KEPT_IN_MEMORY", 512)
        monkeypatch.setattr(memory, "_PROGRAM", memory.LEAST - size)
        monkeypatch.setattr(memory, "_machine_memory", lambda: 0)

    return limit


def table(aligner):
    return {(src, tgt): share for src, tgt, share in aligner.translations(at_least=0.01)}


def assert_close(found, wanted):
    assert len(wanted) > 200
    assert max(abs(found.get(pair, 0.01) - wanted.get(pair, 0.01)) for pair in found.keys() | wanted.keys()) < 0.01


def test_shards_make_one_model(budget, device, monkeypatch):
    whole = smt.Aligner(device=device)
    wanted, new = whole.train(AWKWARD), list(map(str, whole.align(AWKWARD)))
    budget(400_000)
    monkeypatch.setattr(pair_counts, "_BYTES_PER_ENTRY", 1)
    sharded = smt.Aligner(device=device)
    found = sharded.train(AWKWARD)
    assert len(found.corpus_links.shards) > 2
    assert list(map(str, found)) == list(map(str, wanted)) and str(found[151])
    assert [pair.score for pair in found[::-7]] == pytest.approx([pair.score for pair in wanted[::-7]], abs=0.01)
    assert_close(table(sharded), table(whole))
    assert list(map(str, sharded.align(AWKWARD))) == new


def test_slots_in_a_scratch_file_give_the_same_links_and_tables(monkeypatch):
    def trained():
        aligner = smt.Aligner(smt.AlignSettings(pieces=False), device="cpu")
        links = list(map(str, aligner.train(AWKWARD)))
        em = smt.EM(smt.encode(SAMPLE, pretokenized=True, device="cpu"))
        em.train(smt.Model1(), passes=2)
        return links, table(aligner), em.table.words.values.tolist()

    in_memory = trained()
    monkeypatch.setattr("torch_smt.corpus.passes._MOST_SLOTS_IN_MEMORY", 0)
    with mock.patch.object(SlottedCorpus, "mapped", autospec=True, side_effect=SlottedCorpus.mapped) as mapped:
        assert trained() == in_memory
    assert mapped.call_count == 2


def test_a_full_table_is_pruned_and_still_aligns(budget, caplog):
    wanted = {(n, *link) for n, pair in enumerate(smt.Aligner(device="cpu").train(SAMPLE)) for link in pair.links}
    budget(200_000)
    aligner = smt.Aligner(device="cpu")
    with caplog.at_level(logging.INFO, "torch_smt"):
        found = {(n, *link) for n, pair in enumerate(aligner.train(SAMPLE)) for link in pair.links}
    assert "keeping the 1,000 likeliest" in caplog.text and len(aligner.linker.lexicon.pairs.keys) <= 1000
    assert len(found & wanted) > 0.9 * len(found | wanted)


def encoded(device="cpu"):
    return EncodedBitext.of(IndexedText.of(SAMPLE.src), IndexedText.of(SAMPLE.tgt), 100, torch.device(device))


def test_spilled_counts_give_the_same_language_model(budget, device, monkeypatch):
    corpus = encoded()
    wanted = kneser_ney(corpus.tgt, len(corpus.tgt_vocabulary), 4, device)
    budget(100_000)
    monkeypatch.setattr(spilled_counting, "BYTES_PER_NGRAM", 1)
    found = kneser_ney(corpus.tgt, len(corpus.tgt_vocabulary), 4, device)
    for name, column in wanted.state().items():
        assert torch.equal(torch.as_tensor(found.state()[name]), torch.as_tensor(column))


@pytest.mark.parametrize("size", [60_000, 150_000, 300_000])
def test_a_pruned_language_model_keeps_the_commonest_and_sums_to_one(size, budget, device):
    budget(size)
    corpus = encoded()
    words = len(corpus.tgt_vocabulary)
    model = kneser_ney(corpus.tgt, words, 4, device)
    assert model.starts[-1] - 1 <= size // spilled_counting.BYTES_PER_NGRAM
    lines = [[2, *line, 3] for line in corpus.tgt.tolist()]
    bigrams = Counter(pair for line in lines for pair in pairwise(line))
    kept = {((key >> 32) - 1, key & 0xFFFFFFFF) for key in model.keys[model.starts[1] : model.starts[2]].tolist()}
    assert min(map(bigrams.get, kept)) > max((bigrams[pair] for pair in bigrams.keys() - kept), default=0)
    states = model.node_states.long().unique()[::7]
    following = torch.tensor([1, 3, *range(RESERVED, words)], device=device)
    scores = model.advance(states.repeat_interleave(len(following)), following.repeat(len(states))[:, None])[0]
    assert scores.view(len(states), -1).exp().sum(1).tolist() == pytest.approx([1] * len(states), abs=1e-3)


def entries(system):
    table = system.table
    src = table.src.select(torch.repeat_interleave(table.first_entries.diff())).tolist()
    rows = zip(
        src,
        table.tgt.tolist(),
        table.tgt.with_values(table.links).tolist(),
        table.scores.tolist(),
        table.reordering.tolist(),
    )
    return {(tuple(s), tuple(t)): rest for s, t, *rest in rows}


def test_spilled_phrases_give_the_same_table_and_pruning_keeps_probabilities(device, monkeypatch):
    def train():
        settings = smt.TrainSettings(tuning_rounds=0, classes=0, context_trees=False)
        return entries(smt.train(SAMPLE, pretokenized=True, settings=settings, device=device))

    wanted = train()
    monkeypatch.setattr(building, "working_bytes", lambda device: 600_000)
    pruned = train()
    monkeypatch.setattr(building, "_BYTES_PER_PAIR", 1)
    spilled = train()
    assert spilled.keys() == wanted.keys() and 500 < len(pruned) <= 600_000 // 260 < len(wanted)
    for pair, (links, scores, reordering) in spilled.items():
        assert (links, scores + reordering) == (
            wanted[pair][0],
            pytest.approx([*wanted[pair][1], *wanted[pair][2]], abs=0.01),
        )
    assert all(scores == pytest.approx(wanted[pair][1], abs=0.01) for pair, (_, scores, _) in pruned.items())


def test_the_whole_phrase_system_trains_in_a_small_budget(budget, cli):
    budget(700_000)
    write_bars("pairs", list(SAMPLE) * 4)
    write("more", SAMPLE.tgt)
    log = cli("train -i pairs --pretokenized --monolingual more --memory 1G --tuning-rounds 0 -o m.pt").err
    assert "pruning the" in log and "-grams seen" in log
    assert smt.score_translations(smt.load("m.pt").translate(TEST.src), TEST.tgt).bleu > 40
    assert sorted(path.name for path in Path().iterdir()) == ["m.pt", "more", "pairs"]


@pytest.mark.parametrize(("size", "message"), [("2", "at least 1G"), ("lots", "such as 2G"), ("nan", "such as 2G")])
def test_a_bad_memory_limit_is_refused(size, message, cli):
    assert message in cli(f"align -i - --memory {size}", "a ||| b\n", fails=True).err


def test_gpu_batches_follow_free_memory(monkeypatch):
    with fake_gpu():
        corpus, counts = encoded(GPU), []
        for free in (2**30, 2**20):
            monkeypatch.setattr("torch.cuda.mem_get_info", lambda device, free=free: (free, 2**34))
            batches = make_batches(corpus.src, corpus.tgt)
            counts.append(len(batches))
            assert max(math.prod(batch.shape) for batch in batches) * 800 <= free
        monkeypatch.undo()
    assert counts[0] < counts[1]


def test_a_batch_that_runs_out_of_memory_is_split(monkeypatch):
    def job():
        system = smt.train(SAMPLE, model="word", pretokenized=True, device=GPU)
        return list(map(str, smt.Aligner(device=GPU).train(SAMPLE))), system.translate(TEST.src)

    def failing(method, size):
        def run(self, first, *rest):
            if size(first) > limit:
                failures.append(method)
                raise torch.OutOfMemoryError("CUDA out of memory")
            return method(self, first, *rest)

        return run

    with fake_gpu():
        wanted, failures, limit = job(), [], 70
        monkeypatch.setattr(Hmm, "expect", failing(Hmm.expect, lambda batch: len(batch.rows)))
        monkeypatch.setattr(BeamSearch, "run", failing(BeamSearch.run, lambda lengths: 20 * len(lengths)))
        assert job() == wanted and len(set(failures)) == 2
        limit = 0
        with pytest.raises(torch.OutOfMemoryError):
            job()


class Killed(BaseException):
    pass


@pytest.mark.parametrize("job", ["phrase", "word", "align"])
def test_a_job_stopped_at_any_save_resumes_to_the_same_bytes(job, cli, budget, monkeypatch):
    write_bars("pairs", SAMPLE[:120])
    write_bars("dev", TEST)
    command = f"train -i pairs --dev dev --model {job} --pretokenized --tuning-rounds 1 --classes 10 -o out"
    if job == "align":
        budget(400_000)
        command = "align -i pairs --model4-passes 1 --hmm-passes 2 --probabilities -o out"
    cli(command)
    wanted, save, stops = Path("out").read_bytes(), stages.write_checkpoint, 0
    Path("out").unlink()

    def dying(*arguments, **options):
        """Each run gets one file further than the last."""
        known = Path(arguments[0]).exists()
        save(*arguments, **options)
        if not known:
            raise Killed

    monkeypatch.setattr(stages, "write_checkpoint", dying)
    for stops in count():
        try:
            log = cli(command).err
            break
        except Killed:
            assert not Path("out").exists() and stops < 60
    assert stops > 8 and ("taken from" in log or "resuming" in log)
    assert Path("out").read_bytes() == wanted and not Path("out.stages").exists()


def test_a_resumed_aligner_notices_changes_and_damage(tmp_path, caplog):
    def resumed(corpus=SAMPLE, settings=None, **options):
        caplog.clear()
        stages._used.clear()  # as in a new process
        with caplog.at_level(logging.INFO, "torch_smt"):
            found = smt.Aligner(settings, device="cpu").train(corpus, cache=tmp_path, **options)
        return "resuming" in caplog.text, list(found)

    first = resumed()
    assert not first[0] and resumed() == (True, first[1])
    next(tmp_path.glob("*shard*")).write_bytes(b"damaged")
    assert resumed()[1] == first[1] and "making it again" in caplog.text
    assert not resumed(SAMPLE[1:])[0] and "of other data or settings" in caplog.text
    assert not resumed(settings=smt.AlignSettings(classes=5))[0]
    assert not resumed(dictionary=[("chat", "cat")])[0]


def program(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", *arguments], capture_output=True, text=True, check=False, timeout=300, **options
    )


def test_a_full_disk_leaves_the_old_output_and_nothing_else(tmp_path):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    write(tmp_path / "text", SAMPLE.tgt)
    smt.LanguageModel.train(SAMPLE.tgt).save(tmp_path / "lm.pt")
    before = (tmp_path / "lm.pt").read_bytes()
    done = program("torch_smt", "lm", "train", "-i", "text", "-o", "lm.pt", cwd=tmp_path, preexec_fn=small_disk)
    assert done.returncode == 1 and "lm.pt: cannot write" in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "lm.pt").read_bytes() == before and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_in_mid_write_leaves_the_old_output_and_nothing_else(sent, tmp_path, word_system):
    word_system.save(tmp_path / "m.pt")
    write(tmp_path / "out", ["old"])
    command = [sys.executable, "-m", "torch_smt", "translate", "-m", "m.pt", "-o", "out"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **pipes
    ) as process:
        process.stdin.write(b"\n" * 200_000)  # more than a pipe holds, so the program is in its loop
        process.stdin.flush()
        process.send_signal(sent)
        assert process.wait(60) != 0 and b"Traceback" not in process.stderr.read()
    assert smt.read_lines(tmp_path / "out") == ["old"]
    assert len(list(tmp_path.iterdir())) == 2 or (sent == signal.SIGKILL and sys.platform != "linux")


def torchrun(line):
    launcher = [
        "torch.distributed.run",
        "--nproc-per-node",
        "2",
        "--master-addr",
        "127.0.0.1",
        "--master-port",
        free_port(),
    ]
    done = program(*launcher, "-m", "torch_smt", *line.split(), "--device", "cpu")
    assert done.returncode == 0, done.stderr
    return done


def test_two_workers_align_as_one(cli):
    write_bars("pairs", AWKWARD)
    wanted, found = cli("align -i pairs --save one.pt"), torchrun("align -i pairs --save two.pt")
    assert found.stdout == wanted.out and found.stderr.count("an empty side") == 1
    assert_close(*(table(smt.Aligner.load(name)) for name in ("two.pt", "one.pt")))
    assert not Path("two.pt.stages").exists()


@pytest.mark.parametrize("model", ["word", "phrase"])
def test_two_workers_train_and_translate_as_one(model, cli):
    write_bars("pairs", SAMPLE)
    write_bars("dev", TEST)
    write("test", [*SAMPLE.src[:30], "", *TEST.src])
    training = f"train -i pairs --dev dev --model {model} --pretokenized --tuning-rounds 1 -o"
    cli(f"{training} one.pt")
    torchrun(f"{training} two.pt")
    entry, keys, values = ("tables", "word_pairs", "translation") if model == "word" else ("table", "links", "scores")
    systems = [smt.load(name, device="cpu") for name in ("one.pt", "two.pt")]
    if model == "phrase":  # a checkpoint does not store the keys
        assert torch.equal(systems[0].table.keys, systems[1].table.keys)
    one, two = (system.state()[entry] for system in systems)
    assert torch.equal(one[keys], two[keys])
    assert torch.allclose(one[values], two[values], atol=1e-3)
    assert torchrun("translate -m two.pt -i test").stdout == cli("translate -m one.pt -i test").out


def test_a_dead_worker_ends_the_other_with_an_error(tmp_path):
    write_bars(tmp_path / "pairs", SAMPLE)
    shared = {**os.environ, "WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": free_port()}
    dying = "import os, torch_smt as smt\nwith smt.workers('cpu'): os._exit(9)"
    with subprocess.Popen([sys.executable, "-c", dying], env={**shared, "RANK": "1"}):
        done = program(
            "torch_smt",
            "align",
            "-i",
            "pairs",
            "-o",
            "out",
            "--device",
            "cpu",
            cwd=tmp_path,
            env={**shared, "RANK": "0"},
        )
    assert done.returncode == 1 and "lost touch" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


IN_A_GROUP = """
import sys, torch, torch.distributed as distributed

rank = int(sys.argv[1])
distributed.init_process_group("gloo", init_method=sys.argv[2], rank=rank, world_size=2)
print("joined", flush=True)  # Gloo may have printed before this, for the caller's own group
import torch_smt as smt
for _ in range(2):
    with smt.workers("cpu") as worker:
        assert worker == rank
        assert smt.side_by_side({"first": lambda: rank, "second": lambda: rank}) == {"first": 0, "second": 1}
total = torch.tensor(rank + 1)
distributed.all_reduce(total)
distributed.destroy_process_group()
print(int(total))
"""


def test_workers_use_the_callers_process_group_and_leave_it_open(tmp_path):
    def start(rank):
        command = [sys.executable, "-c", IN_A_GROUP, rank, (tmp_path / "meeting").as_uri()]
        loopback = {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env={**os.environ, **loopback})

    processes = [start("0"), start("1")]
    try:
        printed = [process.communicate(timeout=200)[0] for process in processes]
        assert [text.partition("joined\n")[2] for text in printed] == ["3\n", "3\n"]
    finally:
        for process in processes:
            process.kill()
