from xml.etree import ElementTree

import pytest
from hypothesis import given, strategies as st

import torch_smt as smt
from torch_smt.text.tokenizer import Tokenizer


def alignment(src, tgt, links):
    spans = Tokenizer().spans
    return smt.Alignment(src, tgt, spans(src), spans(tgt), sorted(links), [0.9] * len(links), 0.0)


PAIR = alignment("la Maison Blanche est là", "the White House is right there", [(0, 0), (1, 2), (2, 1), (3, 3), (4, 5)])


def test_a_span_follows_its_links_but_not_a_stray_one():
    assert PAIR.project(1, 3) == (1, 3)
    assert PAIR.project(3, 5) == (3, 6)
    assert PAIR.swapped().project(4, 5) is None
    assert alignment(PAIR.src, PAIR.tgt, [*PAIR.links[:4], (4, 4), (1, 5)]).project(1, 3) == (1, 3)


def test_labels_are_projected():
    assert smt.project_labels(PAIR, ["O", "B-LOC", "I-LOC", "O", "I-X"]) == ["O", "B-LOC", "I-LOC", "O", "O", "B-X"]
    with pytest.raises(smt.SmtError, match="2 labels for 5"):
        smt.project_labels(PAIR, ["O", "O"])


def test_tags_are_projected():
    tagged = 'la <a href="x>y">Maison <b>Blanche</b></a> <br/>est là'
    assert smt.project_tags(PAIR, tagged) == 'the <a href="x>y"><b>White</b> House</a> <br/>is right there'
    assert smt.strip_tags("a < b and c > d <3") == "a < b and c > d <3"


@given(st.sets(st.tuples(st.integers(0, 4), st.integers(0, 5))))
def test_any_links_give_well_formed_markup_around_the_same_text(links):
    found = smt.project_tags(alignment(PAIR.src, PAIR.tgt, links), "<a>la <b>Maison</b></a> <c>Blanche <x/>est</c> là")
    root = ElementTree.fromstring(f"<r>{found}</r>")
    assert "".join(root.itertext()) == PAIR.tgt
    assert sorted(element.tag for element in root.iter()) == list("abcrx")
