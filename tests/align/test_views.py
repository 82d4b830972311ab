"""Aligning by pieces and roots, on a made-up language whose words are subject, tense, verb and object in one."""

from dataclasses import replace

import pytest

import torch_smt as smt
from tests.systems.test_morphology import agglutinated
from torch_smt.runtime import memory

CORPUS, NEW = agglutinated(2600, 0, stems=1000), agglutinated(40, 1, stems=1000)


def f1(alignments):
    """Src word n translates tgt words 4n to 4n + 3."""
    links = [link for pair in alignments for link in pair.links]
    return 2 * sum(i == j // 4 for i, j in links) / (16 * len(alignments) + len(links))


@pytest.fixture(scope="module")
def trained():
    aligner = smt.Aligner(device="cpu")
    return aligner, aligner.train(CORPUS, dictionary=[("qqqq", "unseen")])


def test_the_links_are_the_mean_of_three_aligners(trained):
    aligner, found = trained
    assert [view.kind for view, _ in aligner.linker.views] == ["pieces", "roots"]
    assert f1(found) > f1(smt.Aligner(smt.AlignSettings(pieces=False), device="cpu").train(CORPUS))
    assert all(0.37 < probability <= 1 for pair in found[:50] for probability in pair.probabilities)
    assert all(len(pair.links) == len({j for _, j in pair.links}) for pair in found.of_kind("forward")[:50])


def test_saved_views_align_new_text_and_know_the_dictionary(trained, tmp_path, device):
    trained[0].save(tmp_path / "a.pt")
    loaded, pairs = smt.Aligner.load(tmp_path / "a.pt", device=device), [*NEW, ("", "a"), ("qqqq", "unseen")]
    found = loaded.align(pairs)
    assert list(map(str, found)) == list(map(str, trained[0].align(pairs))) and str(found[-1]) == "0-0"
    for view, other in loaded.linker.views:
        assert view.dictionary([("qqqq", "unseen", 1)])[0][0] in other.lexicon.sides[0].vocabulary


def test_shards_do_not_change_the_vote(trained, monkeypatch):
    wanted = list(map(str, trained[0].align(CORPUS[:300])))
    monkeypatch.setattr(memory, "_PROGRAM", memory.LEAST - 400_000)
    monkeypatch.setattr(memory, "_machine_memory", lambda: 0)
    found = trained[0].align(CORPUS[:300])
    assert len(found.corpus_links.lines) > 2 and list(map(str, found)) == wanted


def test_a_corpus_with_few_rare_words_gets_no_views():
    aligner = smt.Aligner(smt.AlignSettings(hmm_passes=1), device="cpu")
    aligner.train(agglutinated(2600, 0, stems=5))
    assert not aligner.linker.views


def test_a_small_corpus_gets_looser_and_stricter_links_beside_the_aligners():
    links = smt.link_words(smt.encode(smt.sample_bitext(), device="cpu"))
    usual, loose, strict = (
        {(row, link) for row, pair in enumerate(replace(links, places=places).tolist()) for link in pair}
        for places in (links.places, *links.variants)
    )
    assert strict < usual < loose
