import json
import math
import unicodedata
from collections import Counter
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import pytest
import torch

import torch_smt as smt
from tests.helpers import random_bitext, tokenized_sample, write, write_bars
from torch_smt.phrase_align import tag_model
from torch_smt.phrase_align.search import CLAIMS, NEVER, best_paths, preempt
from torch_smt.phrase_align.tag_table import unpack
from torch_smt.text.korean import analyze_korean

needs_kiwi = pytest.mark.skipif(not find_spec("kiwipiepy"), reason="needs the extra korean")
SUBJECTS = {"학생이": "The student", "고양이가": "The cat", "선생님이": "The teacher", "친구가": "The friend"}
OBJECTS = {"책을": "the book", "사과를": "the apple", "편지를": "the letter", "자동차를": "the car"}
VERBS = {"보았다": "saw", "샀다": "bought", "찾았다": "found"}
KOREAN = smt.Bitext.of(
    (f"{s} {o} {v}.", f"{SUBJECTS[s]} {VERBS[v]} {OBJECTS[o]}.") for s, o, v in product(SUBJECTS, OBJECTS, VERBS)
)
NOUNS = [(korean[:-1], english.split()[1]) for korean, english in {**SUBJECTS, **OBJECTS}.items()]
SHORT = [(f"{o} {v}.", f"I {VERBS[v]} {OBJECTS[o]}.") for o, v in product(OBJECTS, VERBS)]
SHORT += [(f"{s} {v}.", f"{SUBJECTS[s]} {VERBS[v]} it.") for s, v in product(SUBJECTS, VERBS)]
KOREAN = smt.Bitext.of([*KOREAN, *NOUNS * 5, *SHORT])


def cuts(length, longest):
    if not length:
        yield ()
    for size in range(1, min(length, longest) + 1):
        yield from ((*rest, (length - size, size)) for rest in cuts(length - size, longest))


def random_scores(device):
    scores = torch.randn(3, 4, 2, 3 * 2 + 1, generator=torch.Generator().manual_seed(0))
    scores[..., -2] = NEVER  # a phrase of two words cannot start at the last
    return scores.to(device), torch.tensor([4, 3, 1], device=device)


def test_the_best_paths_equal_enumeration(device):
    scores, lengths = random_scores(device)
    paths = best_paths(scores, lengths, 9)
    for table, length, sizes, chosen, totals in zip(*(t.tolist() for t in (scores, lengths, *vars(paths).values()))):
        every = sorted(
            (sum(table[i][a - 1][c] for (i, a), c in zip(cut, choice)), cut, choice)
            for cut in cuts(length, 2)
            for choice in product([0, 1, 2, 3, 4, 6], repeat=len(cut))
        )[::-1][:9]
        for rank, (total, cut, choice) in enumerate(every):
            assert totals[rank] == pytest.approx(total, abs=1e-4)
            assert [(i, a, chosen[rank][i]) for i, a in enumerate(sizes[rank]) if a] == [
                (*p, c) for p, c in zip(cut, choice)
            ]
        assert all(total < NEVER / 2 for total in totals[len(every) :])


def test_preemption_gives_the_strongest_claims_of_all_matchings(device):
    scores, lengths = random_scores(device)
    before = best_paths(scores, lengths, 5)
    after, changed = preempt(scores, before), 0
    for pair, rank in product(range(3), range(5)):
        table, sizes = scores[pair].tolist(), before.lengths[pair, rank].tolist()
        rows = [table[i][a - 1] for i, a in enumerate(sizes) if a]
        options = [
            [6, *[c for c in sorted(range(6), key=row.__getitem__)[-CLAIMS:] if row[c] > row[6]]] for row in rows
        ]
        matchings = []
        for choice in product(*options):
            words = [c // 2 + n for c in choice if c < 6 for n in range(c % 2 + 1)]
            if len(words) == len(set(words)):
                matchings.append((sorted((row[c] - row[6] for row, c in zip(rows, choice)), reverse=True), choice))
        found, first = ([c for c, a in zip(p.candidates[pair, rank].tolist(), sizes) if a] for p in (after, before))
        assert tuple(found) == max(matchings)[1]
        assert float(after.scores[pair, rank]) == pytest.approx(sum(row[c] for row, c in zip(rows, found)), abs=1e-4)
        changed += found != first
    assert changed > 3


def test_scores_and_counts_equal_their_formulas(monkeypatch):
    models = []
    align = tag_model.TagModel.align
    monkeypatch.setattr(tag_model.TagModel, "align", lambda self: models.append(self) or align(self))
    settings = smt.PhraseAlignSettings(
        start="model1", phrase_length=2, classes=2, passes=2, alignments=3, preemptive=False
    )
    smt.PhraseAligner(settings, pretokenized=True, device="cpu").train(random_bitext(0, 25, 3))
    model = models[-1]
    counts = dict(zip(model.text.slotted.keys.tolist(), model.counts.tolist()))
    table = [
        (tuple(unpack(s)), tuple(unpack(t)), c)
        for s, t, c in zip(*(getattr(model.tags, n).tolist() for n in ("src", "tgt", "counts")))
    ]

    def score(src, src_tags, tgt, tgt_tags):
        own = {made: count for given, made, count in table if given == src_tags}
        kept = {made: max(0, count - 1) / (sum(own.values()) + 5) for made, count in own.items()}
        empty = 0.3 * (len(src) == 1)
        drawn = (
            (1 - empty)
            * (2 if len(src) == len(tgt) else 1)
            / 3
            * math.prod(float(model.tags.frequencies[t]) for t in tgt_tags)
        )
        total = kept.get(tgt_tags, 0) + (1 - sum(kept.values())) * (drawn if tgt else empty)
        for e in tgt:
            mean = sum(counts[(k << 32) + e] / (int(model.src_counts[k]) + 1) for k in src) / len(src)
            total *= 0.1 + mean / float(model.tgt_frequencies[e])
        return total

    wanted = Counter()
    for src, tgt, src_tags, tgt_tags in zip(*(side.tolist() for side in (*model.text.words, *model.text.tags))):
        spans = [slice(0, 0), *(slice(j, j + b) for b in (1, 2) for j in range(len(tgt) - b + 1))]
        every = []
        for cut in cuts(len(src), 2):
            for choice in product(spans, repeat=len(cut)):
                pairs = [
                    (src[i : i + a], tuple(src_tags[i : i + a]), tgt[s], tuple(tgt_tags[s]))
                    for (i, a), s in zip(cut, choice)
                ]
                every.append((math.prod(score(*pair) for pair in pairs), [pair[1::2] for pair in pairs]))
        best = sorted(every, reverse=True)[:3]
        for total, pairs in best:
            for pair in pairs:
                wanted[pair] += total / sum(other for other, _ in best)
    found = model.expected_counts()[1]
    assert float(found.counts.sum()) == pytest.approx(wanted.total(), rel=0.01)
    for src, tgt, count in zip(found.src.tolist(), found.tgt.tolist(), found.counts.tolist()):
        assert count == pytest.approx(wanted[tuple(unpack(src)), tuple(unpack(tgt))], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("start", ["aligner", "model1"])
def test_every_line_is_aligned_and_a_checkpoint_aligns_new_ones(start, device, tmp_path):
    long = " ".join(["le chien dort ."] * 120), " ".join(["the dog is sleeping ."] * 120)
    corpus = smt.Bitext.of([("", "a"), *tokenized_sample(), long, ("b", "")])
    aligner = smt.PhraseAligner(smt.PhraseAlignSettings(start=start, passes=1), pretokenized=True, device=device)
    found = aligner.train(corpus)
    assert len(found) == len(corpus) and str(found[0]) == str(found[-1]) == "" and found[-2].phrases[-1][0].start > 300
    for pair in found:
        for side, tokens in enumerate((pair.src_tokens, pair.tgt_tokens)):
            places = [place for box in pair.phrases for place in box[side]]
            assert len(places) == len(set(places)) and all(0 <= place < len(tokens) for place in places)
        assert all(any(i in src and j in tgt for src, tgt in pair.phrases) for i, j in pair.links)
    assert found.word_dictionary().best()["chien"] == "dog"
    aligner.save(tmp_path / "p.pt")
    new = [("le chat mange zzz .", "the cat is eating zzz ."), ("", "")]
    again = smt.PhraseAligner.load(tmp_path / "p.pt", device=device).align(new)
    assert list(again) == list(aligner.align(new)) and (1, 1) in again[0].links


@pytest.mark.slow
@needs_kiwi
def test_korean_gives_links_offsets_dictionaries_and_tags(cli):
    write_bars("pairs", KOREAN)
    extras = "--word-dictionary w.tsv --phrase-dictionary p.csv --tag-table t.tsv --save p.pt"
    assert len(cli(f"align-phrases -i pairs {extras}").lines) == len(KOREAN)
    assert {("고양이", "cat"), ("사과", "apple")} <= set(smt.read_word_list("w.tsv"))
    assert any(line.startswith("NNG") and "NN1" in line for line in smt.read_lines("t.tsv"))
    line = "고양이가 편지를 샀다. ||| The cat bought the letter.\n"
    pair = json.loads(cli("align-phrases -m p.pt -i - --format jsonl", line).out)
    assert pair["src_tokens"][:2] == [["고양이", "NNG", 0, 3], ["가", "JKS", 3, 4]]
    assert "9:10-8:14" in cli("align-phrases -m p.pt -i - --format offsets", line).out.partition("|||")[2]


@pytest.mark.slow
@needs_kiwi
def test_morphemes_serve_train_and_align_in_both_directions(cli):
    settings = smt.TrainSettings(tuning_rounds=0, classes=0)
    smt.train(KOREAN[1:], settings=settings).save("m.pt")
    system = smt.load("m.pt")
    assert system.nbest(KOREAN.src[:1])[0][0].src_tokens[:2] == ["학생", "￭이"]
    assert system.translate(KOREAN.src[:1]) == KOREAN.tgt[:1]
    assert "novel" in system.translate(KOREAN.src[:1], terms={"책": "novel"})[0]
    assert "https://a.kr/한국" in system.translate(["학생이 https://a.kr/한국 보았다."])[0]
    assert smt.train(KOREAN.swapped(), settings=settings).translate(["The student saw it."]) == ["학생이 보았다."]
    write_bars("pairs", KOREAN)
    assert "0:2-4:11" in cli("align -i pairs --raw").lines[0]
    assert "0:3-4:11" in cli("align -i pairs --raw --tokenizer words").lines[0]


def test_a_missing_analyser_is_named(cli, monkeypatch):
    from torch_smt.text import korean

    korean._kiwi.cache_clear()
    monkeypatch.setattr(korean, "find_spec", lambda name: None)
    write_bars("pairs", KOREAN)
    assert "[korean]" in cli("align-phrases -i pairs", fails=True).err
    assert "[korean]" in cli("train -i pairs --tokenizer morphemes -o m.pt", fails=True).err
    assert "[korean]" in cli("train -i pairs --model word -o m.pt").err and Path("m.pt").exists()


def conll(*rows):
    return ["\t".join([*row.split(), *"_" * 10][:10]) if row[:1].isdigit() else row for row in rows]


def test_tagged_text_is_read_in_each_form(cli):
    write(
        "a.conllu",
        conll(
            "# text = Du vin.",
            "1-2 Du",
            "1 De de ADP",
            "2 le le DET",
            "3 vin vin NOUN",
            "3.1 x",
            "4 . . PUNCT",
            "",
            "1 집을 집+을 NOUN NNG+JKO",
        ),
    )
    first, second = smt.read_tagged("a.conllu")
    assert first == "Du vin." and first.tokens[2:] == [("vin", "NOUN", 3, 6), (".", "PUNCT", 6, 7)]
    assert [token[:2] for token in first.tokens[:2]] == [("De", "ADP"), ("le", "DET")]
    assert second.tokens == [("집", "NNG", 0, 1), ("을", "JKO", 1, 2)]
    write("b.pos", ["집을\tBOS\t집/NNG+을/JKO", "1+1\tEOS\t1/SN++/SW+1/SN", "", "//\tBOS\t//SP+//SP"])
    assert [[token.form for token in line.tokens] for line in smt.read_tagged("b.pos")] == [
        ["집", "을", "1", "+", "1"],
        ["/", "/"],
    ]
    write("c", ["wine/NN and/or/CC ./.", "a/DT house/NN"])
    pair = json.loads(cli("align-phrases --src a.conllu --tgt c --format jsonl").lines[0])
    assert pair["tgt_tokens"] == [["wine", "NN", 0, 4], ["and/or", "CC", 8, 14], [".", ".", 18, 19]]
    write("c", ["wine/NN ./. a/DT", "a/DT house"])
    assert "c, line 2: expected word/TAG, found 'house'" in cli("align-phrases --src b.pos --tgt c", fails=True).err
    write("a.conllu", [*conll("1 a a X"), "2 b"])
    assert "a.conllu, line 2" in cli("align-phrases --src a.conllu --tgt c", fails=True).err


def test_the_real_sejong_files_are_read(shared_data):
    sentences = smt.read_tagged(shared_data / "raw" / "korean" / "jhe-dev.ko.pos")
    assert len(sentences) > 700 and all(0 <= t.start < t.end <= len(s) for s in sentences for t in s.tokens)


@needs_kiwi
def test_decomposed_korean_gives_the_same_morphemes_at_its_own_offsets():
    line = "학생이 책을 보았다."
    split = unicodedata.normalize("NFD", line)
    whole, decomposed = analyze_korean([line, split])
    assert [token[:2] for token in whole] == [token[:2] for token in decomposed]
    assert [unicodedata.normalize("NFC", split[t.start : t.end]) for t in decomposed] == [
        line[t.start : t.end] for t in whole
    ]
