import itertools
import random

import pytest
from hypothesis import given, strategies as st

import torch_smt as smt
from tests.helpers import tokenized_sample
from torch_smt.align.annotations import projections
from torch_smt.align.projection import tagged_lines
from torch_smt.align.span_evidence import SpanEvidence
from torch_smt.align.span_rule import WEIGHTS, SpanFinder, unit_spans
from torch_smt.formats.annotations import Annotated, GivenSentence
from torch_smt.formats.labels import SCHEMES, LabelledSpan, labels_of, spans_of


def pair_of(src, pieces, links, space=""):
    """Returns an alignment whose tgt is cut into the given pieces, so that no test depends on the tokeniser."""
    tgt_tokens = pieces.split()
    starts = itertools.accumulate((len(token) + len(space) for token in tgt_tokens), initial=0)
    tgt_spans = [(start, start + len(token)) for start, token in zip(starts, tgt_tokens)]
    src_spans = GivenSentence.of(src.split()).tokens
    return smt.Alignment(src, space.join(tgt_tokens), src_spans, tgt_spans, sorted(links), [0.9] * len(links), 0.0)


def through(pairs, spans):
    sources = [Annotated.of(pair.src, own) for pair, own in zip(pairs, spans)]
    return list(projections(pairs, sources, [GivenSentence(pair.tgt) for pair in pairs]))


@pytest.fixture(scope="module")
def aligner():
    trained = smt.Aligner(raw=True, device="cpu")
    trained.train(smt.sample_bitext())
    return trained


@pytest.mark.parametrize(
    ("labels", "spans"),
    [
        ("B-a I-a B-a O I-b I-a", [(0, 2, "a"), (2, 3, "a"), (4, 5, "b"), (5, 6, "a")]),
        ("S-a S-a B-a-b I-a-b E-a-b E-a-b", [(0, 1, "a"), (1, 2, "a"), (2, 5, "a-b"), (5, 6, "a-b")]),
        ("U-a B-a L-a I-a", [(0, 1, "a"), (1, 3, "a"), (3, 4, "a")]),
    ],
)
def test_labels_are_read_as_by_hand(labels, spans):
    assert spans_of(labels.split()) == spans


@given(st.lists(st.sampled_from(["O", "B-a", "I-a", "E-a", "S-b", "I-b"]), max_size=8), st.sampled_from(list(SCHEMES)))
def test_every_scheme_keeps_the_spans(labels, scheme):
    spans = spans_of(labels)
    assert spans_of(labels_of(spans, len(labels), scheme)) == spans


def test_each_scheme_is_written_as_by_hand():
    spans = [LabelledSpan(0, 1, "a"), LabelledSpan(1, 4, "b")]
    assert [" ".join(labels_of(spans, 5, scheme)) for scheme in SCHEMES] == [
        "B-a B-b I-b I-b O",
        "S-a B-b I-b E-b O",
        "U-a B-b I-b L-b O",
    ]
    pair = pair_of("la Maison Blanche", "the White House", [(0, 0), (1, 2), (2, 1)], " ")
    assert smt.project_labels(pair, ["S-x", "B-LOC", "E-LOC"]) == ["S-x", "B-LOC", "E-LOC"]


@pytest.mark.parametrize("seed", range(5))
def test_the_link_features_equal_a_plain_loop(seed):
    rng = random.Random(seed)
    links = {(rng.randrange(4), rng.randrange(5)) for _ in range(6)}
    pair = pair_of("aa bb cc dd", "甲乙 丙 丁戊己 庚 辛", links)
    found = SpanFinder(pair, SpanEvidence([pair])).candidates(3, 8)
    runs = list(zip(found.starts.tolist(), found.ends.tolist()))
    assert runs == list(itertools.combinations(range(9), 2))
    for (start, end), row in zip(runs, found.features):
        expected = dict.fromkeys(["links from inside", "links from outside", "links from both", "unlinked tokens"], 0)
        expected["ends inside a piece"] = 0
        for j, (first, stop) in enumerate(pair.tgt_spans):
            share = len(set(range(first, stop)) & set(range(start, end))) / (stop - first)
            is_inside = bool({(1, j), (2, j)} & links)
            is_outside = bool({(0, j), (3, j)} & links)
            expected["links from inside"] += 0.9 * share * is_inside
            expected["links from both" if is_inside else "links from outside"] += 0.9 * share * is_outside
            expected["unlinked tokens"] += share * (not is_inside and not is_outside)
            expected["ends inside a piece"] += (first < start < stop) + (first < end < stop)
        features = dict(zip(WEIGHTS, row))
        assert {name: features[name] for name in expected} == pytest.approx(expected)


def test_recurrence_is_dices_coefficient_over_the_other_distinct_lines():
    pairs = [pair_of("x", line, []) for line in ["甲乙丙", "甲乙丁", "甲乙丁", "甲戊", "乙乙己"]]
    evidence = SpanEvidence(pairs, [(pair.tgt, ["X"]) for pair in pairs[:4]])
    by_hand = [2 * 2 / (2 + 2 + 1), 2 * 1 / (2 + 1 + 1), 2 * 1 / (2 + 3 + 1), 0]
    assert evidence.recurrence("x", "甲乙丙", ["甲", "甲乙", "乙", "丙"]) == pytest.approx(by_hand)


@pytest.mark.parametrize(
    ("pieces", "links"),
    [
        ("昨天 李 明 华 来了 。", [(0, 1), (2, 4), (3, 0), (4, 5)]),
        ("昨天李 明 华来了 。", [(1, 1), (2, 2), (3, 0), (4, 3)]),
        ("昨天 李明华来 了 。", [(0, 1), (1, 1), (2, 1), (3, 0), (4, 3)]),
    ],
)
def test_a_chinese_name_comes_out_whole_however_it_was_cut(pieces, links):
    pair = pair_of("Li Minghua came yesterday .", pieces, links)
    (found,) = through([pair], [[(0, 10, "PER")]])
    assert [(span.start, span.end, span.text) for span in found.spans] == [(2, 5, "李明华")]
    assert found.tokens == list("昨天李明华来了。")
    assert found.labels == ["O", "O", "B-PER", "I-PER", "I-PER", "O", "O", "O"]
    assert smt.project_tags(pair, "<b>Li Minghua</b> came yesterday .") == "昨天<b>李明华</b>来了。"


def test_a_name_that_is_not_spelled_out_is_found_whole_from_its_other_pairs():
    verbs = {"ran": "跑", "ate": "吃", "sang": "唱", "slept": "睡", "left": "走", "wept": "哭"}
    pairs = [pair_of(f"Whiskers {verb}", f"茅 十 八{chinese}", [(0, 0), (1, 2)]) for verb, chinese in verbs.items()]
    found = through(pairs, [[(0, 8, "PER")]] * len(pairs))
    assert [projection.spans[0].text for projection in found] == ["茅十八"] * len(pairs)
    tagged = [pair.src.replace("Whiskers", "<b>Whiskers</b>") for pair in pairs]
    assert list(tagged_lines(pairs, tagged)) == [f"<b>茅十八</b>{chinese}" for chinese in verbs.values()]


def test_a_thai_letter_keeps_its_vowels_and_a_word_between_spaces_stays_whole():
    pair = pair_of("x", "เวลา ที่", [])
    assert [pair.tgt[start:end] for start, end in unit_spans(pair)] == ["เว", "ลา", "ที่"]
    assert unit_spans(pair_of("x", "李明 华来", [], " ")) == [(0, 2), (3, 5)]


@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 4))), st.sampled_from(["", " "]))
def test_under_any_links_each_span_is_placed_or_lost_and_separate_spans_stay_separate(links, space):
    pair = pair_of("aa bb cc dd", "甲乙 丙 丁戊己 , ab", links, space)
    spans = [(0, 2, "a"), (2, 3, "blank"), (3, 8, "b"), (9, 11, "c")]
    (found,) = through([pair], [spans])
    assert sorted(found.lost + [(span.src_start, span.src_end, span.label) for span in found.spans]) == spans
    covered = [place for span in found.spans for place in range(span.start, span.end)]
    assert len(covered) == len(set(covered))
    assert all(0 < span.confidence <= 1 for span in found.spans)
    labelled = {name: space.join(found.tokens[start:end]) for start, end, name in spans_of(found.labels)}
    assert labelled == {span.label: span.text for span in found.spans}


def test_raw_text_counts_characters_and_a_span_may_hold_another(aligner):
    src = "Le  chien mange\nune pomme rouge."
    spans = [(4, 9, "ANIMAL"), {"start": 16, "end": 31, "label": "FOOD"}, [26, 31, "COLOR"]]
    (found,) = smt.project([src], ["The dog is eating a red apple."], [spans], aligner=aligner)
    assert [(span.start, span.end, span.text) for span in found.spans] == [
        (4, 7, "dog"),
        (18, 29, "a red apple"),
        (20, 23, "red"),
    ]
    assert found.labels == ["O", "B-ANIMAL", "O", "O", "B-FOOD", "I-FOOD", "I-FOOD", "O"]
    assert found.confidences[:2] == [None, found.spans[0].confidence]


def test_lists_count_the_users_own_tokens(aligner):
    src = ["Le", "chien", "", "mange", "une pomme", "."]
    tgt = ["The", " ", "dog", "is eating", "an apple."]
    labels = ["O", "S-ANIMAL", "O", "O", "S-FOOD", "O"]
    by_labels, by_spans = smt.project(
        [src] * 2, [tgt] * 2, [labels, [(1, 2, "ANIMAL"), (4, 5, "FOOD")]], aligner=aligner
    )
    assert by_labels == by_spans
    assert by_labels.tokens == tgt
    assert by_labels.labels == ["O", "O", "S-ANIMAL", "O", "S-FOOD"]
    assert [(span.start, span.end, span.src_start) for span in by_labels.spans] == [(2, 3, 1), (4, 5, 4)]


def test_a_span_with_no_translation_is_lost_and_so_is_an_unsure_one(aligner):
    src = ["Le chien dort.", "Le chien dort.", ""]
    spans = [[(3, 8, "X")], [(3, 8, "X")], []]
    found = smt.project(src, ["The dog is sleeping.", "", "The dog."], spans, aligner=aligner)
    assert [projection.lost for projection in found] == [[], [(3, 8, "X")], []]
    strict = smt.project(src[:1], ["The dog is sleeping."], spans[:1], aligner=aligner, min_confidence=1)
    assert strict[0].lost == [(3, 8, "X")]
    assert smt.project([], [], []) == []


def test_without_an_aligner_it_learns_from_the_pairs(device):
    corpus = tokenized_sample()
    labels = [["B-X" if word == "chien" else "O" for word in line.split()] for line in corpus.src]
    found = smt.project(corpus.src, map(str.split, corpus.tgt), labels, device=device)
    texts = [span.text for projection in found for span in projection.spans]
    assert texts == ["dog"] * sum(line.count("B-X") for line in labels)


@pytest.mark.parametrize(
    ("sentence", "annotations", "message"),
    [
        ("a b", [(0, 4, "X")], "pair 1: the span from 0 to 4 is not within the sentence's 3 characters"),
        (["a", "b"], [(1, 3, "X")], "2 tokens"),
        ("a b", [(1, 1, "X")], "is empty"),
        ("a b", [{"start": 0, "end": 1, "label": "X", "text": "b"}], "holds 'a', not 'b'"),
        (["a", "b"], ["O"], "1 labels for 2 src tokens"),
        (["a", "b"], [0, 3], "such as B-PER"),
        (["a", "b"], ["O", "NOUN"], "'NOUN' is not O"),
        (["a", "b"], "O O", "expected a list of spans"),
        (["a", None], [], "a list of strings"),
        ("a\ud800", [], "not valid text"),
    ],
)
def test_bad_annotations_are_refused(sentence, annotations, message):
    with pytest.raises(smt.SmtError, match=message):
        smt.project([sentence], ["x y"], [annotations])
