import logging
from dataclasses import replace

import pytest

import torch_smt as smt

TRAIN, TEST = smt.sample_bitext("train"), smt.sample_bitext("test")
QUICK = smt.TrainSettings(tuning_rounds=1, classes=10)


@pytest.mark.slow
def test_a_dev_set_is_held_out_and_a_small_corpus_loses_nothing(caplog):
    caplog.set_level(logging.INFO, "torch_smt")
    system = smt.train(TRAIN, settings=QUICK, device="cpu")
    assert f"holding out {len(TRAIN) // 10} of the training pairs" in caplog.text
    untuned = smt.train(TRAIN, settings=replace(QUICK, tuning_rounds=0), device="cpu")
    assert system.describe().splitlines()[-1] == untuned.describe().splitlines()[-1]
    smt.train(TRAIN[:30], settings=QUICK, device="cpu")
    assert "too few pairs to hold some out" in caplog.text


@pytest.mark.slow
def test_a_rerun_takes_only_the_stages_that_still_hold(tmp_path, caplog):
    def reused(corpus=TRAIN, dev=TEST, **changes):
        caplog.clear()
        with caplog.at_level(logging.INFO, "torch_smt"):
            system = smt.train(corpus, dev=dev, settings=replace(QUICK, **changes), cache=tmp_path, device="cpu")
        return [line.partition(":")[0] for line in caplog.messages if "taken from" in line], system.nbest(TEST.src)

    first, again = reused(), reused()
    assert (first[0], again[0]) == (
        [],
        ["links", "order", "phrases", "ngrams", "respelling", "classes", "trees", "weights"],
    )
    assert first[1] == again[1]
    next(tmp_path.glob("phrases-*")).write_bytes(b"damaged")
    assert reused() == (["links", "order", "ngrams", "respelling", "classes", "trees", "weights"], first[1])
    assert reused(order=3)[0] == ["links", "order", "phrases", "respelling", "classes", "trees"]
    assert reused(dev=TEST[1:])[0] == ["links", "order", "phrases", "ngrams", "respelling", "classes", "trees"]
    assert reused(TRAIN[1:])[0] == []
