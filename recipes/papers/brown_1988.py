"""Brown et al. (1988), A statistical approach to language translation.

The paper had 30 million words of Hansards. These have 3 million a side, in short lines, with no accents or capitals.
"""

import argparse
import math
import time
import unicodedata
from collections import Counter

from common import dictionary, hansards, labelled_precision, row, run

import torch_smt as smt

GLOSSARY_METHODS = ("aligner", "information", "removal", "generation", "left-right")
LOCUTION_METHODS = ("aligner", "left-right")
FIGURE_2 = (
    "eau:water lait:milk banque:bank banques:banks hier:yesterday janvier:january jours:days votre:your "
    "enfants:children trop:too toujours:always trois:three monde:world pourquoi:why aujourd'hui:today "
    "sans:without lui:him mais:but suis:am seulement:only peut:cannot ceintures:seat ceintures:belts bravo:!"
)
FIGURE_3_FRENCH = (
    "qui:who:.188 donc:therefore:.322 encore:still:.181 gens:people:.781 obtenir:get:.301 rapidement:quickly:.389"
)
FIGURE_3_ENGLISH = (
    "which:qui:.380 therefore:donc:.514 still:encore:.435 people:gens:.244 obtain:obtenir:.457 quickly:rapidement:.508"
)


def unaccented(word: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFD", word) if not unicodedata.combining(letter))


def figures(args: argparse.Namespace) -> None:
    """The pairs of figures 2 and 3, with the paper's probability. Then our rank by the method of that figure, our rank
    by the default method, and its best three."""
    corpus = hansards(args.data, "train")
    parts = (corpus, FIGURE_2, "information"), (corpus, FIGURE_3_FRENCH, "generation")
    for text, pairs, method in (*parts, (corpus.swapped(), FIGURE_3_ENGLISH, "generation")):
        options, near = {"pretokenized": True, "device": args.device}, []
        glossaries = smt.build_glossary(text, method=method, **options), smt.build_glossary(text, **options)
        for word, wanted, *published in (pair.split(":") for pair in pairs.split()):
            listed = [[entry.tgt for entry in glossary.translations(word)] for glossary in glossaries]
            ranks = [words.index(wanted) + 1 if wanted in words else "-" for words in listed]
            ours = ", ".join(f"{entry.tgt} {entry.probability:.2f}" for entry in glossaries[1].translations(word)[:3])
            row(f"{word} - {wanted} {''.join(published)}", *ranks, ours or "not a word of this corpus")
            near += [[rank in (1, 2) for rank in ranks]] if ours else []
        row(f"first or second, of {len(near)}", *map(sum, zip(*near)))


def methods(args: argparse.Namespace) -> None:
    """The share of best translations that the dictionary has, over its French words seen 5 times or more."""
    corpus, listed = hansards(args.data, "train"), dictionary(args.data, "fr-en", unaccented)
    words = [word for word, count in Counter(" ".join(corpus.src).split()).items() if count >= 5 and word in listed]
    for method in GLOSSARY_METHODS:
        start = time.perf_counter()
        best = smt.build_glossary(corpus, method=method, pretokenized=True, device=args.device).best()
        share = 100 * sum(best.get(word) in listed[word] for word in words) / max(len(words), 1)
        row(method, share, f"% of {len(words):,}", time.perf_counter() - start, "s")


def locutions(args: argparse.Namespace) -> None:
    """The paper gives no figures. Of the commonest 100, right means a whole idiom, compound, term, name or set formula,
    with or without its article. A free combination, a fragment, or an article with one plain noun is wrong."""
    corpus = hansards(args.data, "train")
    for method in LOCUTION_METHODS:
        best = smt.find_locutions(corpus, method=method, pretokenized=True, device=args.device).best()
        ranks = {locution: rank for rank, locution in enumerate(best, 1)}
        for wanted in ("ne … pas", "il y a", "premier ministre"):
            row(f"{method}: {wanted}", *((f"rank {ranks[wanted]}", best[wanted]) if wanted in best else ["not found"]))
        if method == LOCUTION_METHODS[0]:
            row("precision of the commonest 100", labelled_precision("locutions", list(best)[:100], args.show))
    terms = smt.find_locutions(corpus, smt.GlossarySettings(ranking="terms"), pretokenized=True, device=args.device)
    row("of the first 100 as terms", labelled_precision("locutions", [term.src for term in terms[:100]], args.show))
    english = smt.find_locutions(corpus.swapped(), pretokenized=True, device=args.device).best()
    row("English", "; ".join(f"{src} = {tgt}" for src, tgt in list(english.items())[:8]))


def context(args: argparse.Namespace) -> None:
    """The paper only proposes the trees. Of the 1,000 commonest words, these are the 200 whose translations have
    the most entropy. A held-out token's right answer is its rarest linked word, or none, by an aligner that also saw
    its pair."""
    train, test = hansards(args.data, "train"), hansards(args.data, "test")
    trees = smt.ContextualGlossary.train(train, pretokenized=True, device=args.device)
    both = smt.Bitext([*test.src, *train.src], [*test.tgt, *train.tgt])
    aligned = smt.Aligner(smt.AlignSettings(link_rule=False), device=args.device).train(both)[: len(test)]
    counts, tgt_counts = (Counter(" ".join(side).split()) for side in (train.src, train.tgt))
    common = [word for word, _ in counts.most_common(1000)]
    shares = ([share for _, share in trees.translations(word)] for word in common)
    entropies = [-sum(p * math.log(p) for p in [*listed, 1 - sum(listed)] if p > 0) for listed in shares]
    ambiguous = {word for _, word in sorted(zip(entropies, common), reverse=True)[:200]}
    errors, tokens = Counter(), 0
    for pair, *choices in zip(aligned, trees.choose(test.src, context=False), trees.choose(test.src)):
        for place in (place for place, word in enumerate(pair.src_tokens) if word in ambiguous):
            linked = [pair.tgt_tokens[j] for i, j in pair.links if i == place]
            right = min(linked, key=lambda word: tgt_counts[word] or math.inf, default="")
            errors.update(number for number, chosen in enumerate(choices) if chosen[place][1] != right)
            tokens += 1
    row(f"errors in {tokens:,} tokens", f"commonest {errors[0]:,}", f"by context {errors[1]:,}")
    row("removed", 100 * (1 - errors[1] / max(errors[0], 1)), "%")
    if "prendre" in counts:
        print(trees.describe("prendre", limit=5))


def translation(args: argparse.Namespace) -> None:
    """The three stages, with a trigram model. The paper, which arranges a bag of words, has no results yet."""
    train, dev, test = (hansards(args.data, part) for part in ("train", "dev", "test"))
    for arrangement in ("bag", "beam"):
        path = args.checkpoints / f"locutions-{arrangement}-fr-en.pt"
        settings = smt.TrainSettings(order=3, arrangement=arrangement)
        smt.train(train, dev=dev, model="locution", pretokenized=True, settings=settings, device=args.device).save(path)
        outputs = smt.load(path, device=args.device).translate(test.src)
        row(str(path), "BLEU", smt.score_translations(outputs, test.tgt, pretokenized=True).bleu)


if __name__ == "__main__":
    run(__doc__, {part.__name__: part for part in (figures, methods, locutions, context, translation)})
