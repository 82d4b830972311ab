"""Shin, Han and Choi (1996), Bilingual knowledge acquisition from Korean-English parallel corpus.

The paper had 254,100 English words from schoolbooks. These 10,289 pairs have about 150,000, mostly of news, and other
taggers. It needs the extra `korean`.
"""

import argparse
import random
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path

from common import dictionary, labelled_precision, row, run

import torch_smt as smt

SAMPLE, SEED = 200, 1996
GOLD_SETS = {"xlwa-hu": None, "hansards": 50_000}
SETTINGS = smt.PhraseAlignSettings()
STARTS = {"phrases, default": SETTINGS, "phrases, as the paper": replace(SETTINGS, start="model1")}
Box = tuple[range, range]


@cache
def korean(data: Path) -> smt.Bitext:
    folder = data / "raw" / "korean"
    parts = [smt.read_bitext(path, path.with_suffix(".en")) for path in sorted(folder.glob("*.ko"))]
    parts.append(smt.read_bitext(folder / "tatoeba.tsv", columns=(2, 1)))
    return smt.Bitext.of(pair for part in parts for pair in part)


@cache
def tagged(data: Path) -> smt.Bitext:
    start, text = time.perf_counter(), korean(data)
    corpus = smt.Bitext(smt.tag_sentences(text.src, "korean"), smt.tag_sentences(text.tgt, "english"))
    row("tagging", time.perf_counter() - start, "s")
    return corpus


def model1(corpus: smt.Bitext) -> smt.EM:
    """Of tgt given src, as in the paper, so its sides are swapped."""
    encoded = smt.encode(corpus.swapped(), pretokenized=True, settings=smt.EncodeSettings(max_length=200), device="cpu")
    em = smt.EM(encoded, smoothing=0)
    em.train(smt.Model1(), 5)
    return em


def best_translations(table: smt.TranslationTable) -> dict[str, str]:
    entries = table.tensor
    rows, columns = entries.indices()[:, entries.values().argsort(descending=True, stable=True).flip(0)].tolist()
    return {table.tgt_vocabulary.words[column]: table.src_vocabulary.words[row] for row, column in zip(rows, columns)}


def samples(args: argparse.Namespace) -> None:
    """200 phrase pairs drawn from all aligned ones, and 200 entries of the word dictionary. A pair is right if its
    sides have the same content words; particles, endings, articles and prepositions at the edges do not count. An entry
    is right if the English can translate the morpheme, in any inflection or part of speech; a part of it is wrong."""
    corpus, aligner, start = tagged(args.data), smt.PhraseAligner(device=args.device), time.perf_counter()
    results = aligner.train(corpus)
    row("training", time.perf_counter() - start, "s")
    pairs = [
        " = ".join(
            " ".join(tokens[n].form for n in run) for tokens, run in zip((pair.src_tokens, pair.tgt_tokens), box)
        )
        for pair in results
        for box in pair.phrases
    ]
    covered = sum(len(tgt) for pair in results for _, tgt in pair.phrases) / sum(
        len(pair.tgt_tokens) for pair in results
    )
    row("phrase pairs", f"{len(pairs):,}, with {covered:.0%} of the English tokens")
    pairs = [pair for pair in pairs if any(map(str.isalnum, pair))]  # a full stop for a full stop is too easy
    entries = [f"{entry.src} = {entry.tgt}" for entry in results.word_dictionary()]
    for name, items, published in (("korean phrases", pairs, 68.7), ("korean words", entries, 89.2)):
        drawn = random.Random(SEED).sample(items, min(SAMPLE, len(items)))
        row(f"{name}, of {len(items):,}", labelled_precision(name, drawn, args.show), f"paper: {published}%")


def words(args: argparse.Namespace) -> None:
    """Best translations that the dictionary has, for its Korean words with over 5 occurrences."""
    corpus, listed = tagged(args.data), dictionary(args.data, "ko-en")
    forms = smt.Bitext(
        *([" ".join(t.form for t in line.tokens).lower() for line in side] for side in (corpus.src, corpus.tgt))
    )
    wanted = [word for word, count in Counter(" ".join(forms.src).split()).items() if count > 5 and word in listed]
    results = {
        name: smt.PhraseAligner(how, device=args.device).train(corpus).word_dictionary().best()
        for name, how in STARTS.items()
    }
    results["Model 1"] = best_translations(model1(forms).table)
    results["the word aligner's glossary"] = smt.build_glossary(forms, pretokenized=True, device=args.device).best()
    for name, best in results.items():
        right, answered = sum(best.get(word) in listed[word] for word in wanted), sum(word in best for word in wanted)
        row(
            name,
            100 * right / max(answered, 1),
            f"% of the {answered:,} answered;",
            100 * right / len(wanted),
            f"% of all {len(wanted):,}",
        )


def extracted(links: Sequence[tuple[int, int]]) -> list[Box]:
    """Every phrase pair that one pair's links allow, up to our length, with linked words at its edges."""
    boxes = []
    for first, last in combinations_with_replacement(sorted({i for i, _ in links}), 2):
        reached = [j for i, j in links if first <= i <= last]
        src, tgt = range(first, last + 1), range(min(reached), max(reached) + 1)
        if max(len(src), len(tgt)) <= SETTINGS.phrase_length and all(i in src for i, j in links if j in tgt):
            boxes.append((src, tgt))
    return boxes


def gold(args: argparse.Namespace) -> None:
    """Phrase pairs of the test sets that hold a gold link and cut no sure one. Of the Hansards, the first 50,000 pairs
    are trained on. For the two word aligners, the pairs are all that their links allow."""
    for name, size in GOLD_SETS.items():
        folder = args.data / "align" / name
        corpus = smt.read_bitext(next(folder.glob("bitext.txt*")))[:size].swapped()
        links, skipped = smt.read_links(folder / "test.gold"), len(smt.read_links(folder / "dev.gold").sure)
        rows = slice(skipped, skipped + len(links.sure))
        results = {
            start: [
                pair.phrases
                for pair in smt.PhraseAligner(how, pretokenized=True, device=args.device).train(corpus)[rows]
            ]
            for start, how in STARTS.items()
        }
        results["Model 1"] = [extracted([(i, j) for j, i in pair]) for pair in model1(corpus).align().tolist()[rows]]
        results["the word aligner"] = [
            extracted(pair.links) for pair in smt.Aligner(device=args.device).train(corpus)[rows]
        ]
        for method, boxes in results.items():
            right = [
                any(i in src and j in tgt for j, i in possible) and all((i in src) == (j in tgt) for j, i in sure)
                for pair, sure, possible in zip(boxes, links.sure, links.possible)
                for src, tgt in pair
            ]
            row(f"{name}, {method}", 100 * sum(right) / len(right), f"% of {len(right):,}")


def translation(args: argparse.Namespace) -> None:
    """Korean to English by each tokeniser. A tenth of the pairs is the test set, and a tenth dev."""
    corpus = korean(args.data)
    order, tenth = random.Random(SEED).sample(range(len(corpus)), len(corpus)), len(corpus) // 10
    test, dev, train = (corpus[sorted(rows)] for rows in (order[:tenth], order[tenth : 2 * tenth], order[2 * tenth :]))
    for tokenizer in ("morphemes", "sentencepiece", "words"):
        system = smt.train(train, dev=dev, settings=smt.TrainSettings(tokenizer=tokenizer), device=args.device)
        scores = (smt.score_translations(system.translate(part.src), part.tgt) for part in (dev, test))
        row(tokenizer, *(f"{name} BLEU {s.bleu:.1f} chrF {s.chrf:.1f}" for name, s in zip(("dev", "test"), scores)))


def outputs(args: argparse.Namespace) -> None:
    """From raw text: the two dictionaries, the table of tag sequences, and a checkpoint that aligns new pairs."""
    aligner = smt.PhraseAligner(device=args.device)
    results = aligner.train(korean(args.data))
    results.word_dictionary().save(args.checkpoints / "ko-en-words.tsv")
    results.phrase_dictionary().save(args.checkpoints / "ko-en-phrases.tsv")
    aligner.save(args.checkpoints / "ko-en-phrases.pt")
    for src, tgt, share, count in [entry for entry in aligner.tag_table() if " " in entry[0] and entry[3] > 50][:10]:
        row(f"{src} -> {tgt}", f"{share:.2f}", count)
    print(f"Saved the dictionaries and ko-en-phrases.pt in {args.checkpoints}")


if __name__ == "__main__":
    run(__doc__, {part.__name__: part for part in (samples, words, gold, translation, outputs)})
