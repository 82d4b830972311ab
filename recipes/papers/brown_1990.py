"""Brown et al. (1990), A statistical approach to machine translation.

These Hansards are of a later parliament, have mostly short sentences and no accents, and write `l'` as `le`.
"""

import argparse
from collections.abc import Iterable, Sequence

from common import hansards, percent, row, run, word_counts
from torch import Tensor

import torch_smt as smt

# For each English word, the paper's translations and fertilities.
PUBLISHED = {
    "the": ("le .610, la .178, l' .083, les .023, ce .013", "1 .871, 0 .124, 2 .004"),
    "not": ("pas .469, ne .460, non .024", "2 .758, 0 .133, 1 .106"),
    "hear": ("bravo .992, entendre .005, entendu .002", "0 .584, 1 .416"),
}
UNKNOWN = "*unknown*"


def commonest(lines: Iterable[str], size: int) -> set[str]:
    return {word for word, _ in word_counts(lines).most_common(size)}


def limited(lines: Sequence[str], words: set[str]) -> list[str]:
    return [" ".join(word if word in words else UNKNOWN for word in line.split()) for line in lines]


def language_model(lines: Sequence[str], order: int, device: str) -> smt.LanguageModel:
    settings = smt.LanguageModelSettings(order=order, smoothing="deleted-interpolation")
    return smt.LanguageModel.train(lines, settings, device=device)


def notation(best: smt.Translation) -> str:
    """Writes a translation as the paper does: (Le chien est battu | does beat(3,4) the(1) dog(2))."""
    places = [",".join(str(i + 1) for i, linked in best.links if linked == j) for j in range(len(best.tokens))]
    english = " ".join(f"{word}({own})" if own else word for word, own in zip(best.tokens, places))
    return f"({' '.join(best.src_tokens)} | {english})"


def compare_table(title: str, probabilities: Tensor, names: Sequence[object], published: str) -> None:
    shares, places = probabilities.topk(5)
    ours = [f"{names[place]} {share:.3f}" for share, place in zip(shares.tolist(), places.tolist()) if share >= 0.0005]
    row(title, f"ours: {', '.join(ours)}")
    row("", f"paper: {published}")


def tables(args: argparse.Namespace) -> None:
    """Figures 4 to 6, from 40,000 pairs and 9,000 words a side. The paper's pairs are twice as long,
    and its parliament said `hear, hear` often; these 313,044 pairs have it 9 times."""
    corpus = hansards(args.data, "train")
    sample = corpus[:: max(1, len(corpus) // 40_000)][:40_000]
    pairs = smt.Bitext(
        limited(sample.src, commonest(corpus.src, 9000)), limited(sample.tgt, commonest(corpus.tgt, 9000))
    )
    encoded = smt.encode(pairs, pretokenized=True, device=args.device)
    em = smt.EM(encoded, smoothing=5)
    for model, passes in ((smt.Model1(), 3), (smt.DiagonalModel(), 2), (smt.Hmm(), 4), (smt.Model3(), 3)):
        em.train(model, passes)
    french = encoded.src_vocabulary.words
    for word, (published_translations, published_fertilities) in PUBLISHED.items():
        if word in encoded.tgt_vocabulary:
            translations = em.table.probabilities(french, [word])[:, 0]
            fertilities = em.model.fertility[encoded.tgt_vocabulary.ids([word])][0]
            compare_table(f"t(src | {word})", translations, french, published_translations)
            compare_table(f"fertility of {word}", fertilities, range(len(fertilities)), published_fertilities)


def bags(args: argparse.Namespace) -> None:
    """Bag translation of sentences under 11 words. The paper had 38, and a trigram model made for speech."""
    train = hansards(args.data, "train")
    corpus = smt.encode(train, pretokenized=True, device=args.device)
    lines = [line for line in hansards(args.data, "test").tgt if len(line.split()) < 11]
    for name, model, classes in (
        ("trigrams, as in the paper", language_model(train.tgt, 3, args.device), None),
        ("5-grams and word classes", smt.train_language_model(corpus), smt.train_class_model(corpus)),
    ):
        found = smt.unscramble(model, lines, class_lm=classes)
        exact = sum(ours == line for ours, line in zip(found, lines))
        row(name, percent(exact, len(lines)), f"% of {len(lines):,} exact; paper: 63%")


def small_task(args: argparse.Namespace) -> tuple[smt.Bitext, smt.Bitext, list[str]]:
    """Returns the training pairs and the unseen test pairs that keep within 1,000 English and 1,700 French words, and
    the English of the other training pairs."""
    train, test = hansards(args.data, "train"), hansards(args.data, "test")
    english = commonest(train.tgt, 1000)
    french = commonest((src for src, tgt in train if english.issuperset(tgt.split())), 1700)

    def covered(src: str, tgt: str) -> bool:
        return french.issuperset(src.split()) and english.issuperset(tgt.split())

    seen = set(train.src)
    small_train = smt.Bitext.of(pair for pair in train if covered(*pair))
    small_test = smt.Bitext.of((src, tgt) for src, tgt in test if covered(src, tgt) and src not in seen)
    return small_train, small_test, [tgt for src, tgt in train if not covered(src, tgt)]


def perplexity(args: argparse.Namespace) -> None:
    """On the 1,000-word task's English. The paper's models had 12 million words; ours have 3."""
    train, test, others = small_task(args)
    for order, published in ((2, 78), (3, 9)):
        model = language_model([*train.tgt, *others], order, args.device)
        row(f"{order}-gram", model.perplexity(test.tgt), f"paper: {published}")


def report_effort(outputs: Sequence[str], test: smt.Bitext) -> None:
    scores = smt.score_translations(outputs, test.tgt, pretokenized=True)
    row("exact", percent(scores.exact, scores.sentences), "%; paper: 5%")
    row("keystrokes saved", 100 * (1 - scores.keystrokes / scores.keystrokes_from_scratch), "%; paper: 60%")


def translation(args: argparse.Namespace) -> None:
    """The 1,000-word task, with a bigram model and no tuning. The paper had 117,000 pairs and 73 test sentences.
    It counted the keystrokes to any acceptable translation; ours must reach the reference, which takes more."""
    train, test, others = small_task(args)
    settings = smt.TrainSettings(order=2, smoothing="deleted-interpolation")
    system = smt.train(
        train, model="word", pretokenized=True, monolingual=others, settings=settings, device=args.device
    )
    system.save(args.checkpoints / "words-1000-fr-en.pt")
    outputs = [best for (best,) in system.nbest(test.src)]
    row("pairs", f"{len(train):,} to train on, {len(test):,} new ones to test")
    report_effort([best.text for best in outputs], test)
    print(*map(notation, outputs[:5]), sep="\n")


def phrases(args: argparse.Namespace) -> None:
    """The same test sentences by the default phrase system, trained on all the pairs. A saved one is used again."""
    path = args.checkpoints / "hansards-fr-en.pt"
    _, test, _ = small_task(args)
    if not path.exists():
        train, dev = hansards(args.data, "train"), hansards(args.data, "dev")
        smt.train(train, dev=dev, pretokenized=True, device=args.device).save(path)
    report_effort(smt.load(path, device=args.device).translate(test.src), test)


if __name__ == "__main__":
    run(__doc__, {part.__name__: part for part in (tables, bags, perplexity, translation, phrases)})
