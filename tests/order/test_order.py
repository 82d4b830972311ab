import random
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from torch_smt.order.cky import best_trees

QUICK = smt.TrainSettings(tuning_rounds=0, classes=0, neural_passes=0, context_trees=False)


def bracketed_orders(words):
    if len(words) == 1:
        return {words}
    halves = [(bracketed_orders(words[:cut]), bracketed_orders(words[cut:])) for cut in range(1, len(words))]
    return {order for lefts, rights in halves for a, b in product(lefts, rights) for order in (a + b, b + a)}


def test_cky_equals_enumeration(device):
    lengths = [6, 6, 6, 5, 4, 3, 2, 1]
    gains = torch.randn(len(lengths), 6, 6, generator=torch.Generator().manual_seed(0)).triu(1)
    chart = best_trees(gains.to(device), torch.tensor(lengths, device=device))
    for row, (length, table, positions) in enumerate(zip(lengths, gains.tolist(), chart.positions().tolist())):
        scores = {
            order: sum(table[i][j] for n, j in enumerate(order) for i in order[n + 1 :] if i < j)
            for order in bracketed_orders(tuple(range(length)))
        }
        best = max(scores, key=scores.get)
        assert positions == [*map(best.index, range(length)), *range(length, 6)]
        assert chart.scores[row, 0, length].item() == pytest.approx(scores[best], abs=1e-5)


def verb_final(count, seed):
    """The verb comes eight words later in src than in tgt, too far for the search."""
    rng, pairs = random.Random(seed), []
    for _ in range(count):
        subject, verb, rest = (
            f"s{rng.choice('abcdef')}",
            f"v{rng.choice('abcdef')}",
            [f"o{x}" for x in rng.sample("abcdefghijkl", 8)],
        )
        pairs.append((" ".join([subject, *rest, verb]), " ".join(f"{word}x" for word in (subject, verb, *rest))))
    return smt.Bitext.of(pairs)


LINKS = [(0, 0), (9, 1), *((place, place + 1) for place in range(1, 9))]


@pytest.fixture(scope="module")
def system():
    return smt.train(verb_final(600, 0), links=[LINKS] * 600, settings=QUICK, device="cpu")


@pytest.mark.slow
def test_it_turns_itself_on_only_where_it_helps(system):
    test = verb_final(10, 1)
    assert system.word_order.in_order == pytest.approx([37 / 45, 1], abs=0.03)
    assert system.translate(test.src) == test.tgt
    unordered = smt.train(verb_final(600, 0), links=[LINKS] * 600, settings=replace(QUICK, word_order="off"))
    assert unordered.translate(test.src) != test.tgt
    same = verb_final(600, 0).src
    assert smt.train(smt.Bitext(same, same), settings=QUICK).word_order is None


def test_links_tags_terms_and_walls_keep_to_the_original_order(system, device, cli):
    system.save("m.pt")
    loaded, line = smt.load("m.pt", device=device), "sa oa ob oc od oe of og oh <b>vb</b>"
    ((best,),) = loaded.nbest([line], terms={"oc": "thing"})
    assert best.text == "sax <b>vbx</b> oax obx thing odx oex ofx ogx ohx"
    assert best.src_tokens[-1] == "vb" and {(9, 1), (1, 2)} <= set(best.links)
    assert loaded.translate(["sa oa (ob oc) od oe of og oh vb"])[0].startswith("sax oax (obx ocx) ")
    assert loaded.tree(line) == "[sa ⟨[oa ob oc od oe of og oh] vb⟩]"
    assert cli("inspect -m m.pt --tree sa").lines == ["sa"]
    smt.write_report("report.html", loaded, [(line, "")])
    assert "oh] vb⟩]" in Path("report.html").read_text("utf-8")


@pytest.mark.slow
def test_it_trains_on_either_device(device):
    links = smt.preorder(
        smt.LinkedCorpus.of(smt.encode(verb_final(80, 0), pretokenized=True, device=device), [LINKS] * 80),
        always=True,
        passes=15,
    )
    assert links.corpus.word_order.in_order[1] > 0.95
    assert sum(all(i == j for i, j in pair) for pair in links.tolist()) > 60


@pytest.mark.slow
def test_every_set_of_links_is_reordered():
    encoded = smt.encode(verb_final(80, 0), pretokenized=True, device="cpu")
    links, verbs = (smt.LinkedCorpus.of(encoded, [pair] * 80) for pair in (LINKS, [(9, 1)]))
    links = smt.preorder(replace(links, variants=(verbs.places,)), always=True, passes=15)
    moved = replace(links, places=links.variants[0]).tolist()
    assert moved == [[(i, j) for i, j in pair if j == 1] for pair in links.tolist()] and [(1, 1)] in moved
