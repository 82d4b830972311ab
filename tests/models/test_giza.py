"""GIZA++'s files, read back by the rules of its README."""

import math
from pathlib import Path

import pytest

import torch_smt as smt
from tests.helpers import tokenized_sample

TRAIN = tokenized_sample()[:40]


def rows(name):
    return [line.split() for line in Path("out", f"giza.{name}").read_text("utf-8").splitlines()]


def words(side):
    return {int(number): word for number, word, _ in rows(f"trn.{side}.vcb")}


def exported(kind, cli):
    corpus = smt.encode(TRAIN, pretokenized=True, settings=smt.TrainSettings(max_length=12), device="cpu")
    em = smt.EM(corpus)
    em.train(smt.Model1(), 3)
    em.train(kind(), 1)
    em.save("em.pt")
    cli("export -m em.pt --format giza -o out")
    return corpus, em


def test_the_files_hold_model_3s_tables_under_their_own_ids(cli):
    corpus, em = exported(smt.Model3, cli)
    english, french = words("src"), words("trg")
    assert list(english) == list(range(1, len(english) + 1))
    used = [line for line, links in zip(TRAIN.tgt, em.align().tolist()) if links]
    assert {word: int(count) for _, word, count in rows("trn.src.vcb")}["the"] == " ".join(used).split().count("the")

    translations = [(int(source), int(target), float(p)) for source, target, p in rows("t3.final")]
    assert sum(p for source, _, p in translations if source == 0) == pytest.approx(1, abs=1e-3)
    of_the = {french[target]: p for source, target, p in translations if english.get(source) == "the"}
    assert max(of_the, key=of_the.get) in ("le", "la")
    assert list(of_the.values()) == pytest.approx(em.table.probabilities(of_the, ["the"])[:, 0].tolist(), rel=1e-4)

    fertilities = {english[int(number)]: list(map(float, row)) for number, *row in rows("n3.final")}
    (the,) = corpus.tgt_vocabulary.ids(["the"])
    assert fertilities["the"] == pytest.approx(em.model.fertility[the].tolist(), abs=1e-5)
    assert 0.5 < float(rows("p0_3.final")[0][0]) <= 1

    distortions = {(int(j), int(i), int(m)): float(p) for j, i, _, m, p in rows("d3.final")}
    assert distortions[3, 2, 6] == pytest.approx(float(em.model.distortion[5, 1, 2]), rel=1e-4)
    assert math.fsum(distortions.get((j, 2, 6), 0) for j in range(1, 7)) == pytest.approx(1, abs=1e-4)


def test_model_4_gets_its_shifts_and_classes(cli):
    corpus, em = exported(smt.Model4, cli)
    shifts = {(int(source), int(target), int(shift)): float(p) for source, target, shift, p in rows("D4.final")}
    the = int(dict(rows("trn.src.vcb.classes"))["the"])
    wanted = em.model.distortion[em.model.head_row(corpus.tgt_vocabulary.ids(["the"])), 15 + 1]
    assert shifts[the, 1, 1] == pytest.approx(float(wanted), rel=1e-4)
    assert all(shift > 0 for source, _, shift in shifts if source == -1)


def test_a_model_without_fertilities_gets_only_its_translations(cli):
    exported(smt.Hmm, cli)
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "giza.thmm.final",
        "giza.trn.src.vcb",
        "giza.trn.trg.vcb",
    ]
