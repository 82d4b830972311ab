"""Brown et al. (1988), A statistical approach to language translation.

The paper had 30 million words of Hansards. These have 3 million a side, in short lines, with no accents or capitals.
"""

import argparse
import math
import time
import unicodedata

from common import dictionary, hansards, labelled_precision, percent, row, run, word_counts

import torch_smt as smt

GLOSSARY_METHODS = ("aligner", "information", "removal", "generation", "left-right")
LOCUTION_METHODS = ("aligner", "left-right")
# Each pair of a figure is `word:translation`, and then the paper's probability if it gives one.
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


def rank_of(wanted: str, entries: list[smt.Entry]) -> int | str:
    translations = [entry.tgt for entry in entries]
    return translations.index(wanted) + 1 if wanted in translations else "-"


def compare_figure(corpus: smt.Bitext, figure: str, method: str, device: str) -> None:
    by_method = smt.build_glossary(corpus, method=method, pretokenized=True, device=device)
    by_default = smt.build_glossary(corpus, pretokenized=True, device=device)
    ranks_of_known = []
    for pair in figure.split():
        word, wanted, *published = pair.split(":")
        ranks = [rank_of(wanted, glossary.translations(word)) for glossary in (by_method, by_default)]
        ours = ", ".join(f"{entry.tgt} {entry.probability:.2f}" for entry in by_default.translations(word)[:3])
        row(f"{word} - {wanted} {''.join(published)}", *ranks, ours or "not a word of this corpus")
        if ours:
            ranks_of_known.append(ranks)
    near_the_top = [sum(rank in (1, 2) for rank in column) for column in zip(*ranks_of_known)]
    row(f"first or second, of {len(ranks_of_known)}", *near_the_top)


def figures(args: argparse.Namespace) -> None:
    """The pairs of figures 2 and 3, with the paper's probability. Then our rank by the method of that figure, our rank
    by the default method, and its best three."""
    corpus = hansards(args.data, "train")
    compare_figure(corpus, FIGURE_2, "information", args.device)
    compare_figure(corpus, FIGURE_3_FRENCH, "generation", args.device)
    compare_figure(corpus.swapped(), FIGURE_3_ENGLISH, "generation", args.device)


def methods(args: argparse.Namespace) -> None:
    """The share of best translations that the dictionary has, over its French words seen 5 times or more."""
    corpus = hansards(args.data, "train")
    listed = dictionary(args.data, "fr-en", unaccented)
    words = [word for word, count in word_counts(corpus.src).items() if count >= 5 and word in listed]
    for method in GLOSSARY_METHODS:
        start = time.perf_counter()
        best = smt.build_glossary(corpus, method=method, pretokenized=True, device=args.device).best()
        right = sum(best.get(word) in listed[word] for word in words)
        row(method, percent(right, len(words)), f"% of {len(words):,}", time.perf_counter() - start, "s")


def locutions(args: argparse.Namespace) -> None:
    """The paper gives no figures. Of the commonest 100, right means a whole idiom, compound, term, name or set formula,
    with or without its article. A free combination, a fragment, or an article with one plain noun is wrong."""
    corpus = hansards(args.data, "train")
    for method in LOCUTION_METHODS:
        best = smt.find_locutions(corpus, method=method, pretokenized=True, device=args.device).best()
        ranks = {locution: rank for rank, locution in enumerate(best, 1)}
        for wanted in ("ne … pas", "il y a", "premier ministre"):
            if wanted in best:
                row(f"{method}: {wanted}", f"rank {ranks[wanted]}", best[wanted])
            else:
                row(f"{method}: {wanted}", "not found")
        if method == LOCUTION_METHODS[0]:
            row("precision of the commonest 100", labelled_precision("locutions", list(best)[:100], args.show))
    terms = smt.find_locutions(corpus, smt.GlossarySettings(ranking="terms"), pretokenized=True, device=args.device)
    row("of the first 100 as terms", labelled_precision("locutions", [term.src for term in terms[:100]], args.show))
    english = smt.find_locutions(corpus.swapped(), pretokenized=True, device=args.device).best()
    row("English", "; ".join(f"{src} = {tgt}" for src, tgt in list(english.items())[:8]))


def entropy(translations: list[tuple[str, float]]) -> float:
    """All the translations that are not listed count as one more."""
    shares = [share for _, share in translations]
    return -sum(share * math.log(share) for share in [*shares, 1 - sum(shares)] if share > 0)


def context(args: argparse.Namespace) -> None:
    """The paper only proposes the trees. Of the 1,000 commonest words, these are the 200 whose translations have
    the most entropy. A held-out token's right answer is its rarest linked word, or none, by an aligner that also saw
    its pair."""
    train, test = hansards(args.data, "train"), hansards(args.data, "test")
    trees = smt.ContextualGlossary.train(train, pretokenized=True, device=args.device)
    both = smt.Bitext([*test.src, *train.src], [*test.tgt, *train.tgt])
    aligned = smt.Aligner(smt.AlignSettings(link_rule=False), device=args.device).train(both)[: len(test)]
    src_counts, tgt_counts = word_counts(train.src), word_counts(train.tgt)
    common = [word for word, _ in src_counts.most_common(1000)]
    ambiguous = set(sorted(common, key=lambda word: (entropy(trees.translations(word)), word), reverse=True)[:200])

    tokens = errors_of_commonest = errors_by_context = 0
    for pair, commonest, by_context in zip(aligned, trees.choose(test.src, context=False), trees.choose(test.src)):
        for place, word in enumerate(pair.src_tokens):
            if word in ambiguous:
                linked = [pair.tgt_tokens[j] for i, j in pair.links if i == place]
                right = min(linked, key=lambda tgt: tgt_counts[tgt] or math.inf, default="")
                tokens += 1
                errors_of_commonest += commonest[place][1] != right
                errors_by_context += by_context[place][1] != right
    row(f"errors in {tokens:,} tokens", f"commonest {errors_of_commonest:,}", f"by context {errors_by_context:,}")
    row("removed", 100 - percent(errors_by_context, errors_of_commonest), "%")
    if "prendre" in src_counts:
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
