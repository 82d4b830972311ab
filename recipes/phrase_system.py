"""The phrase system, stage by stage, on any corpus. A rerun resumes.

As it stands it gives what `torch-smt train` gives. Copy it, and change a stage.
"""

from pathlib import Path

from common import run

import torch_smt as smt


def assemble(links: smt.LinkedCorpus, cache: Path) -> smt.PhraseSystem:
    table = smt.build_phrase_table(links, cache=cache)
    lm = smt.train_language_model(links.corpus, cache=cache)
    class_lm = smt.train_class_model(links.corpus, cache=cache)
    affix_lm = smt.train_affix_model(links.corpus, cache=cache)
    kinds = ("words", "lexicon", "jumps") if len(links.corpus) >= 1000 else ()
    networks = [smt.train_network(links, kind, cache=cache) for kind in kinds]
    lexicon = smt.train_global_lexicon(links.corpus, cache=cache) if kinds else None
    trees = smt.grow_context_trees(links, cache=cache)
    names = smt.train_transliterator(links, cache=cache)
    return smt.PhraseSystem(
        links,
        table,
        lm=lm,
        class_lm=class_lm,
        affix_lm=affix_lm,
        networks=networks,
        global_lexicon=lexicon,
        trees=trees,
        transliterator=names,
    )


def build(corpus: smt.EncodedCorpus, dev: smt.Bitext | None, cache: Path) -> smt.PhraseSystem:
    links = smt.preorder(smt.link_words(corpus, cache=cache), cache=cache)
    rest, dev = links.hold_out() if dev is None else (links, dev)
    tuned = assemble(rest, cache)
    if len(dev):
        tuned.tune(dev, cache=cache)
    if len(rest.corpus) == len(corpus) or len(corpus) >= 10_000:
        return tuned
    system = assemble(links, cache)  # a small corpus would miss the pairs that were held out
    system.weights = tuned.weights
    return system


if __name__ == "__main__":
    run(__doc__, build)
