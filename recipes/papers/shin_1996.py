"""Shin, Han and Choi (1996), Bilingual knowledge acquisition from Korean-English parallel corpus.

The paper had 254,100 English words from schoolbooks. These 10,289 pairs have about 150,000, mostly of news, and other
taggers. It needs the extra `korean`.
"""

import argparse
import random
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

from common import dictionary, labelled_precision, percent, row, run, word_counts

import torch_smt as smt

SAMPLE = 200
SEED = 1996
GOLD_SETS = {"xlwa-hu": None, "hansards": 50_000}  # with the number of pairs to train on
SETTINGS = smt.PhraseAlignSettings()
STARTS = {"phrases, default": SETTINGS, "phrases, as the paper": replace(SETTINGS, start="model1")}
Box = tuple[range, range]
"""A phrase pair, as its src and tgt positions."""


@cache
def korean(data: Path) -> smt.Bitext:
    folder = data / "raw" / "korean"
    parts = [smt.read_bitext(path, path.with_suffix(".en")) for path in sorted(folder.glob("*.ko"))]
    parts.append(smt.read_bitext(folder / "tatoeba.tsv", columns=(2, 1)))
    return smt.Bitext.of(pair for part in parts for pair in part)


@cache
def tagged(data: Path) -> smt.Bitext:
    text = korean(data)
    start = time.perf_counter()
    corpus = smt.Bitext(smt.tag_sentences(text.src, "korean"), smt.tag_sentences(text.tgt, "english"))
    row("tagging", time.perf_counter() - start, "s")
    return corpus


def model1(corpus: smt.Bitext) -> smt.EM:
    """Trains Model 1 of tgt given src, as in the paper, so its sides are swapped."""
    encoded = smt.encode(corpus.swapped(), pretokenized=True, settings=smt.EncodeSettings(max_length=200), device="cpu")
    em = smt.EM(encoded, smoothing=0)
    em.train(smt.Model1(), 5)
    return em


def best_translations(table: smt.TranslationTable) -> dict[str, str]:
    """Returns the likeliest word that each conditioning word generates."""
    entries = table.tensor
    best_first = entries.values().argsort(descending=True, stable=True)
    best: dict[str, str] = {}
    for generated, conditioning in entries.indices()[:, best_first].T.tolist():
        best.setdefault(table.tgt_vocabulary.words[conditioning], table.src_vocabulary.words[generated])
    return best


def spelled(pair: smt.PhraseAlignment, box: Box) -> str:
    src_places, tgt_places = box
    src = " ".join(pair.src_tokens[place].form for place in src_places)
    tgt = " ".join(pair.tgt_tokens[place].form for place in tgt_places)
    return f"{src} = {tgt}"


def samples(args: argparse.Namespace) -> None:
    """200 phrase pairs drawn from all aligned ones, and 200 entries of the word dictionary. A pair is right if its
    sides have the same content words; particles, endings, articles and prepositions at the edges do not count. An entry
    is right if the English can translate the morpheme, in any inflection or part of speech; a part of it is wrong."""
    corpus = tagged(args.data)
    start = time.perf_counter()
    results = smt.PhraseAligner(device=args.device).train(corpus)
    row("training", time.perf_counter() - start, "s")
    pairs = [spelled(pair, box) for pair in results for box in pair.phrases]
    covered = sum(len(tgt) for pair in results for _, tgt in pair.phrases)
    tokens = sum(len(pair.tgt_tokens) for pair in results)
    row("phrase pairs", f"{len(pairs):,}, with {covered / tokens:.0%} of the English tokens")
    pairs = [pair for pair in pairs if any(map(str.isalnum, pair))]  # a full stop for a full stop is too easy
    entries = [f"{entry.src} = {entry.tgt}" for entry in results.word_dictionary()]
    for name, items, published in (("korean phrases", pairs, 68.7), ("korean words", entries, 89.2)):
        drawn = random.Random(SEED).sample(items, min(SAMPLE, len(items)))
        row(f"{name}, of {len(items):,}", labelled_precision(name, drawn, args.show), f"paper: {published}%")


def lower_case_forms(lines: Sequence[Any]) -> list[str]:
    """Takes the lines that `smt.tag_sentences` gives."""
    return [" ".join(token.form for token in line.tokens).lower() for line in lines]


def words(args: argparse.Namespace) -> None:
    """Best translations that the dictionary has, for its Korean words with over 5 occurrences."""
    corpus = tagged(args.data)
    listed = dictionary(args.data, "ko-en")
    forms = smt.Bitext(lower_case_forms(corpus.src), lower_case_forms(corpus.tgt))
    wanted = [word for word, count in word_counts(forms.src).items() if count > 5 and word in listed]
    results = {
        name: smt.PhraseAligner(how, device=args.device).train(corpus).word_dictionary().best()
        for name, how in STARTS.items()
    }
    results["Model 1"] = best_translations(model1(forms).table)
    results["the word aligner's glossary"] = smt.build_glossary(forms, pretokenized=True, device=args.device).best()
    for name, best in results.items():
        right = sum(best.get(word) in listed[word] for word in wanted)
        answered = sum(word in best for word in wanted)
        of_answered = f"{percent(right, answered):.1f}% of the {answered:,} answered;"
        row(name, of_answered, f"{percent(right, len(wanted)):.1f}% of all {len(wanted):,}")


def extracted(links: Sequence[tuple[int, int]]) -> list[Box]:
    """Returns every phrase pair that one pair's links allow, up to our length, with linked words at its edges."""
    boxes = []
    for first, last in combinations_with_replacement(sorted({i for i, _ in links}), 2):
        reached = [j for i, j in links if first <= i <= last]
        src, tgt = range(first, last + 1), range(min(reached), max(reached) + 1)
        if max(len(src), len(tgt)) <= SETTINGS.phrase_length and all(i in src for i, j in links if j in tgt):
            boxes.append((src, tgt))
    return boxes


def agrees(box: Box, sure: Sequence[tuple[int, int]], possible: Sequence[tuple[int, int]]) -> bool:
    """The gold links have their tgt position first."""
    src, tgt = box
    holds_a_link = any(i in src and j in tgt for j, i in possible)
    cuts_a_sure_link = any((i in src) != (j in tgt) for j, i in sure)
    return holds_a_link and not cuts_a_sure_link


def gold(args: argparse.Namespace) -> None:
    """Phrase pairs of the test sets that hold a gold link and cut no sure one. Of the Hansards, the first 50,000 pairs
    are trained on. For the two word aligners, the pairs are all that their links allow."""
    for name, size in GOLD_SETS.items():
        folder = args.data / "align" / name
        corpus = smt.read_bitext(next(folder.glob("bitext.txt*")))[:size].swapped()
        links = smt.read_links(folder / "test.gold")
        first_test_row = len(smt.read_links(folder / "dev.gold").sure)
        rows = slice(first_test_row, first_test_row + len(links.sure))

        results = {}
        for method, settings in STARTS.items():
            aligned = smt.PhraseAligner(settings, pretokenized=True, device=args.device).train(corpus)
            results[method] = [pair.phrases for pair in aligned[rows]]
        swapped_links = model1(corpus).align().tolist()
        results["Model 1"] = [extracted([(i, j) for j, i in pair]) for pair in swapped_links[rows]]
        word_links = smt.Aligner(device=args.device).train(corpus)
        results["the word aligner"] = [extracted(pair.links) for pair in word_links[rows]]

        for method, boxes_by_pair in results.items():
            verdicts = [
                agrees(box, sure, possible)
                for boxes, sure, possible in zip(boxes_by_pair, links.sure, links.possible)
                for box in boxes
            ]
            row(f"{name}, {method}", percent(sum(verdicts), len(verdicts)), f"% of {len(verdicts):,}")


def translation(args: argparse.Namespace) -> None:
    """Korean to English by each tokeniser. A tenth of the pairs is the test set, and a tenth dev."""
    corpus = korean(args.data)
    order = random.Random(SEED).sample(range(len(corpus)), len(corpus))
    tenth = len(corpus) // 10
    test, dev, train = (corpus[sorted(rows)] for rows in (order[:tenth], order[tenth : 2 * tenth], order[2 * tenth :]))
    for tokenizer in ("morphemes", "sentencepiece", "words"):
        system = smt.train(train, dev=dev, settings=smt.TrainSettings(tokenizer=tokenizer), device=args.device)
        cells = []
        for name, part in (("dev", dev), ("test", test)):
            scores = smt.score_translations(system.translate(part.src), part.tgt)
            cells.append(f"{name} BLEU {scores.bleu:.1f} chrF {scores.chrf:.1f}")
        row(tokenizer, *cells)


def outputs(args: argparse.Namespace) -> None:
    """From raw text: the two dictionaries, the table of tag sequences, and a checkpoint that aligns new pairs."""
    aligner = smt.PhraseAligner(device=args.device)
    results = aligner.train(korean(args.data))
    results.word_dictionary().save(args.checkpoints / "ko-en-words.tsv")
    results.phrase_dictionary().save(args.checkpoints / "ko-en-phrases.tsv")
    aligner.save(args.checkpoints / "ko-en-phrases.pt")
    common = [(src, tgt, share, count) for src, tgt, share, count in aligner.tag_table() if " " in src and count > 50]
    for src, tgt, share, count in common[:10]:
        row(f"{src} -> {tgt}", f"{share:.2f}", count)
    print(f"Saved the dictionaries and ko-en-phrases.pt in {args.checkpoints}")


if __name__ == "__main__":
    run(__doc__, {part.__name__: part for part in (samples, words, gold, translation, outputs)})
