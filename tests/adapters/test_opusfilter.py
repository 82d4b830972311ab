import re

import pytest

import torch_smt as smt
from tests.helpers import ROOT, write

pytest.importorskip("opusfilter", reason="needs the extra adapters")

from opusfilter.opusfilter import OpusFilter
from opusfilter.pipeline import FilterPipeline
from opusfilter.util import yaml

from torch_smt.adapters.opusfilter import SmtAlignFilter

GOOD = list(smt.sample_bitext())
BAD = [
    ("Le chien dort sur le lit.", "My sister bought three red apples yesterday."),
    ("Nous avons une grande maison blanche.", "He does not drink coffee in the morning."),
    ("Le chat dort.", ""),
]
PAIRS = [BAD[0], *GOOD[:50], BAD[1], *GOOD[50:], BAD[2]]


def test_the_manuals_configuration_drops_the_bad_pairs(tmp_path):
    for name, lines in zip(("train.fr", "train.en"), zip(*PAIRS)):
        write(tmp_path / name, lines)
    steps = re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / "pipelines.md").read_text("utf-8"), re.DOTALL)[1]
    OpusFilter({"common": {"output_directory": str(tmp_path)}, **yaml.load(steps)}).execute_steps()
    kept = list(smt.read_bitext(tmp_path / "kept.fr", tmp_path / "kept.en"))
    assert kept == [pair for pair in GOOD if pair in kept]
    assert len(kept) > 0.95 * len(GOOD)


def test_a_saved_aligner_gives_its_own_scores_and_each_threshold_guards_its_side(tmp_path):
    aligner = smt.Aligner(raw=True, device="cpu")
    aligner.train(GOOD)
    aligner.save(tmp_path / "a.pt")
    pairs = [*smt.sample_bitext("test")[:3], *BAD]
    config = [{"SmtAlignFilter": {"model": "a.pt", "device": "cpu"}, "module": "torch_smt.adapters.opusfilter"}]
    pipeline = FilterPipeline.from_config(config, workdir=str(tmp_path))
    expected = [{"SmtAlignFilter": [pair.reverse_score, pair.forward_score]} for pair in aligner.align(pairs)]
    assert list(pipeline.score(pairs)) == expected
    assert list(pipeline.filter(iter(pairs))) == pairs[:3]
    assert list(pipeline.filterfalse(iter(pairs))) == BAD
    assert list(pipeline.filters[0].filterfalse(iter(pairs))) == BAD

    uneven = SmtAlignFilter(src_threshold=1, tgt_threshold=3)
    assert [uneven.accept(score) for score in ([2, 4], [4, 2], [0, 4])] == [True, False, False]


def test_a_tiny_last_chunk_is_judged_with_the_pairs_before_it(monkeypatch):
    monkeypatch.setattr("torch_smt.adapters.opusfilter._PAIRS_PER_CHUNK", len(GOOD) - 1)
    decisions = list(SmtAlignFilter(device="cpu").decisions([*GOOD[1:], GOOD[0], BAD[0]]))
    assert len(decisions) == len(GOOD) + 1
    assert decisions[-2:] == [True, False]


def test_what_it_cannot_judge_is_refused():
    assert list(SmtAlignFilter().filter([])) == []
    with pytest.raises(smt.SmtError, match="needs 100 pairs"):
        list(SmtAlignFilter().filter(GOOD[:5]))
    with pytest.raises(smt.SmtError, match="two languages, not 3"):
        list(SmtAlignFilter().score([("a", "b", "c")]))
