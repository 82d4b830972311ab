"""Shin, Han and Choi (1996), Bilingual knowledge acquisition from Korean-English parallel corpus.

The paper had 254,100 English words from schoolbooks. These 10,289 pairs have about 150,000, mostly of news, and other
taggers. It needs the extra `korean`.
"""

import argparse
import random
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import torch
from common import dictionary, labelled_precision, row, run

import torch_smt as smt
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.corpus.tokenized import TokenizedBitext
from torch_smt.models.em import EmTrainer
from torch_smt.models.model1 import Model1
from torch_smt.phrase_align.analysis import Analyzer
from torch_smt.phrases.extraction import extract
from torch_smt.tensors.groups import best_in_groups
from torch_smt.tensors.lookup import pair_keys, split_keys
from torch_smt.text.tagged import TaggedSentence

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
    start, sides = time.perf_counter(), []
    for lines, kind in ((korean(data).src, "korean"), (korean(data).tgt, "english")):
        sides.append(map(TaggedSentence.of, lines, Analyzer.train(lines, kind, False, "").analyze(lines)))
    row("tagging", time.perf_counter() - start, "s")
    return smt.Bitext(*sides)


def model1(corpus: smt.Bitext) -> EmTrainer:
    """Of tgt given src, as in the paper, so the trainer's sides are swapped."""
    trainer = EmTrainer(TokenizedBitext.of(corpus.swapped(), True, torch.device("cpu"), 200).ids)
    trainer.train(Model1(), 5)
    return trainer


def samples(args: argparse.Namespace) -> None:
    """200 phrase pairs drawn from all aligned ones, and 200 entries of the word dictionary. A pair is right if its
    sides have the same content words; particles, endings, articles and prepositions at the edges do not count. An entry
    is right if the English can translate the morpheme, in any inflection or part of speech; a part of it is wrong."""
    corpus, aligner, start = tagged(args.data), smt.PhraseAligner(device=args.device), time.perf_counter()
    found = aligner.train(corpus)
    row("training", time.perf_counter() - start, "s")
    pairs = [
        " = ".join(
            " ".join(tokens[n].form for n in run) for tokens, run in zip((pair.src_tokens, pair.tgt_tokens), box)
        )
        for pair in found
        for box in pair.phrases
    ]
    covered = sum(len(tgt) for pair in found for _, tgt in pair.phrases) / sum(len(pair.tgt_tokens) for pair in found)
    row("phrase pairs", f"{len(pairs):,}, with {covered:.0%} of the English tokens")
    pairs = [pair for pair in pairs if any(map(str.isalnum, pair))]  # a full stop for a full stop is too easy
    entries = [f"{entry.src} = {entry.tgt}" for entry in found.word_dictionary()]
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
    trainer = model1(forms)
    english, given = split_keys(trainer.table.words.keys)
    top = best_in_groups(given, trainer.table.words.values, 1)
    names = trainer.corpus.tgt_vocabulary.words, trainer.corpus.src_vocabulary.words
    found = {
        name: smt.PhraseAligner(how, device=args.device).train(corpus).word_dictionary().best()
        for name, how in STARTS.items()
    }
    found["Model 1"] = {names[0][k]: names[1][e] for k, e in zip(given[top].tolist(), english[top].tolist())}
    found["the word aligner's glossary"] = smt.build_glossary(forms, pretokenized=True, device=args.device).best()
    for name, best in found.items():
        right, answered = sum(best.get(word) in listed[word] for word in wanted), sum(word in best for word in wanted)
        row(
            name,
            100 * right / max(answered, 1),
            f"% of the {answered:,} answered;",
            100 * right / len(wanted),
            f"% of all {len(wanted):,}",
        )


def extracted(corpus: smt.Bitext, links: Sequence[Iterable[tuple[int, int]]]) -> list[list[Box]]:
    """Every phrase pair that the links allow, up to our length, with linked words at its edges."""
    ids = TokenizedBitext.of(corpus, True, torch.device("cpu"), 200).ids
    firsts = list(zip(ids.src.offsets.tolist(), ids.tgt.offsets.tolist()))
    tokens = torch.tensor([(a + i, b + j) for (a, b), pair in zip(firsts, links) for i, j in pair])
    text, boxes = LinkedText.of(ids.src, ids.tgt, pair_keys(*tokens.T)), [[] for _ in links]
    for spans in extract(text, SETTINGS.phrase_length):
        i, j, m, n = spans.src_start, spans.tgt_start, spans.src_length, spans.tgt_length
        tight = text.src.links[i] * text.src.links[i + m - 1] * text.tgt.links[j] * text.tgt.links[j + n - 1] > 0
        for pair, src, tgt, size in zip(*(column[tight].tolist() for column in (text.src.sentence[i], i, j, n))):
            src, tgt = src - firsts[pair][0], tgt - firsts[pair][1]
            boxes[pair].append((range(src, src + m), range(tgt, tgt + size)))
    return boxes


def gold(args: argparse.Namespace) -> None:
    """Phrase pairs of the test sets that hold a gold link and cut no sure one. Of the Hansards, the first 50,000 pairs
    are trained on. For the two word aligners, the pairs are all that their links allow."""
    for name, size in GOLD_SETS.items():
        folder = args.data / "align" / name
        corpus = smt.read_bitext(next(folder.glob("bitext.txt*")))[:size].swapped()
        links, skipped = smt.read_links(folder / "test.gold"), len(smt.read_links(folder / "dev.gold").sure)
        rows = slice(skipped, skipped + len(links.sure))
        found = {
            start: [
                pair.phrases
                for pair in smt.PhraseAligner(how, pretokenized=True, device=args.device).train(corpus)[rows]
            ]
            for start, how in STARTS.items()
        }
        trainer, plain = model1(corpus), {}
        for batch, slots in zip(trainer.slotted.batches, trainer.slotted.slots):
            best = Model1().best(batch, trainer.table.emissions(batch, slots))
            plain.update(zip(trainer.corpus.rows[batch.rows].tolist(), best.T.tolist()))
        by_model1 = [[(i, j) for j, i in enumerate(plain[line]) if i >= 0] for line in range(rows.start, rows.stop)]
        found["Model 1"] = extracted(corpus[rows], by_model1)
        found["the word aligner"] = extracted(
            corpus[rows], [pair.links for pair in smt.Aligner(device=args.device).train(corpus)[rows]]
        )
        for method, boxes in found.items():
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
    found = aligner.train(korean(args.data))
    found.word_dictionary().save(args.checkpoints / "ko-en-words.tsv")
    found.phrase_dictionary().save(args.checkpoints / "ko-en-phrases.tsv")
    aligner.save(args.checkpoints / "ko-en-phrases.pt")
    for src, tgt, share, count in [entry for entry in aligner.tag_table() if " " in entry[0] and entry[3] > 50][:10]:
        row(f"{src} -> {tgt}", f"{share:.2f}", count)
    print(f"Saved the dictionaries and ko-en-phrases.pt in {args.checkpoints}")


if __name__ == "__main__":
    run(__doc__, {part.__name__: part for part in (samples, words, gold, translation, outputs)})
