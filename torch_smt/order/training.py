"""Learning the grammar from a corpus's own links, judging it on held-out pairs, and reordering the corpus."""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LINK_PLACES, LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.neural.fitting import batches_by_length, fit, own_random_numbers
from torch_smt.neural.layers import Dropout, word_features
from torch_smt.order.grammar import EMBEDDING, BracketingGrammar
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.scratch import Spool
from torch_smt.tensors.adam import Adam
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS
from torch_smt.text.words import GLUE

_FEWEST_PAIRS = 500
_MOST_HELD_OUT = 500
_LONGEST = 60
_BATCH = 32
_RATE = 0.005
_DROPOUT = 0.25
_USUAL_PASSES = 4
_MOST_TOKENS_PER_PASS = 625_000
_NEARLY_IN_ORDER = 0.88
"""With so many pairs of words in order, the search's own jumps do as well."""
_LEAST_MENDED = 0.33
"""The share of the other pairs that the grammar must put right."""
_TOKENS_PER_STEP = 2**20


def _tgt_ranks(text: LinkedText) -> Ragged:
    """Returns for each src token a number that sorts as its links do in the tgt. It is 0 for a token with no link."""
    src = text.src
    twice_the_middle = src.lowest + src.highest - 2 * text.tgt.text.offsets[src.sentence]
    return src.text.with_values(torch.where(src.links > 0, twice_the_middle + 1, 0))


def _known_and_swapped(ranks: Tensor) -> tuple[Tensor, Tensor]:
    """Returns two masks [batch, words, words]: the pairs i < j whose order the links show, and the pairs that swap."""
    first, second = ranks[:, :, None], ranks[:, None]
    is_known = ((first > 0) & (second > 0) & (first != second)).triu(1)
    return is_known, first > second


def _share_in_order(ranks: Ragged) -> float:
    is_known, swaps = _known_and_swapped(ranks.padded())
    return 1 - int((is_known & swaps).sum()) / max(1, int(is_known.sum()))


def _wall_words(corpus: EncodedCorpus) -> Tensor:
    """Returns [src words], true for those that no word may cross: brackets, quotation marks and sentence ends."""
    words = corpus.src_vocabulary.words
    if corpus.tokenizers[0].pretokenized:
        return torch.zeros(len(words), dtype=torch.bool, device=corpus.device)
    are_walls = [bool(mark_form(word)) or word.lstrip(GLUE) in SENTENCE_ENDS for word in words]
    return torch.tensor(are_walls, device=corpus.device)


def _positions(grammar: BracketingGrammar, text: Ragged, wall_words: Tensor) -> Tensor:
    walls = wall_words[text.values]
    return grammar.positions(text, walls, ordered=torch.zeros_like(walls))


def _fitted(text: Ragged, ranks: Ragged, features: Tensor, passes: int, seed: int) -> BracketingGrammar:
    with own_random_numbers(seed):
        grammar = BracketingGrammar(features).to(text.device)
    generator = torch.Generator().manual_seed(seed)
    lengths = text.lengths.cpu()
    batches = batches_by_length(lengths, passes, 2, lambda order: order.split(_BATCH), generator)
    batches = batches[: math.ceil(len(batches) * _MOST_TOKENS_PER_PASS / len(text.values))]
    dropout = Dropout(_DROPOUT, generator)

    def loss_of(batch: Tensor) -> Tensor:
        width = int(lengths[batch].max())
        rows = batch.to(text.device)
        odds = grammar(text.padded(rows, width).long(), dropout.mask((len(rows), width, EMBEDDING), text.device))
        is_known, swaps = _known_and_swapped(ranks.padded(rows, width))
        # A long sentence has many more pairs, but is not worth that much more.
        return binary_cross_entropy_with_logits(odds, swaps.float(), is_known.float() / width, reduction="sum")

    fit("word order", batches, loss_of, {Adam(grammar.parameters()): _RATE})
    return grammar


def _helpful_grammar(links: LinkedCorpus, always: bool, passes: int, seed: int) -> BracketingGrammar | None:
    # 1. Hold out some pairs, and see how far they are in order already.
    corpus = links.corpus
    linked = links.sample(thinned=True)
    text, ranks = linked.src.text, _tgt_ranks(linked)
    rows = ((text.lengths > 1) & (text.lengths <= _LONGEST)).nonzero()[:, 0]
    is_held_out = torch.arange(len(rows), device=rows.device) % max(20, len(rows) // _MOST_HELD_OUT) == 0
    held_out, rows = rows[is_held_out], rows[~is_held_out]
    held_out_ranks = ranks.select(held_out)
    before = _share_in_order(held_out_ranks)
    is_worth_trying = len(rows) >= _FEWEST_PAIRS and before < _NEARLY_IN_ORDER
    if not len(rows) or not (always or is_worth_trying):
        log.info(f"word order: {before:.0%} of word pairs are in tgt order; the src stays as it is")
        return None

    # 2. Learn from the others.
    features = word_features(corpus.src_vocabulary, torch.bincount(text.values, minlength=len(corpus.src_vocabulary)))
    grammar = _fitted(text.select(rows), ranks.select(rows), features, passes, seed)

    # 3. Keep the grammar if it mends enough of the held-out pairs.
    order = _positions(grammar, text.select(held_out), _wall_words(corpus)).argsort()
    after = _share_in_order(held_out_ranks.with_values(held_out_ranks.values[order]))
    grammar.in_order = [before, after]
    helps = always or after - before >= _LEAST_MENDED * (1 - before)
    change = f"a grammar takes held-out word pairs in tgt order from {before:.0%} to {after:.0%}"
    log.info(f"word order: {change}; {'reordering the src' if helps else 'the src stays as it is'}")
    return grammar if helps else None


def _reordered(links: LinkedCorpus, grammar: BracketingGrammar) -> State:
    """Returns the src words in their new order, and each set of links with the new src places, on the host."""
    corpus = links.corpus
    wall_words = _wall_words(corpus)
    link_sets = (links.places, *links.variants)
    src_spool = Spool()
    link_spools = [Spool() for _ in link_sets]
    for run in progress(steps_of(corpus.pairs.src.lengths, _TOKENS_PER_STEP), "reordering"):
        src = corpus.pairs.src.run(run).to(corpus.device)
        positions = _positions(grammar, src, wall_words)
        src_spool.append_tensor(src.values[positions.argsort()].int())
        for link_set, spool in zip(link_sets, link_spools):
            packed = link_set.run(run).to(corpus.device)
            src_places, tgt_places = LINK_PLACES.unpack(packed.values)
            first_tokens = src.offsets[:-1].repeat_interleave(packed.lengths)
            new_places = positions[first_tokens + src_places] - first_tokens
            spool.append_tensor(LINK_PLACES.pack(new_places, tgt_places).int())
    return {
        "src": src_spool.mapped().view(torch.int32),
        "sets": [spool.mapped().view(torch.int32) for spool in link_spools],
    }


def _with_new_order(links: LinkedCorpus, grammar: BracketingGrammar, reordered: State) -> LinkedCorpus:
    pairs = replace(links.corpus.pairs, src=links.corpus.pairs.src.with_values(reordered["src"].cpu()))
    corpus = replace(links.corpus, pairs=pairs, word_order=grammar)
    link_sets = [old.with_values(new.cpu()) for old, new in zip((links.places, *links.variants), reordered["sets"])]
    return replace(links, corpus=corpus, places=link_sets[0], variants=tuple(link_sets[1:]))


def reordered_by(links: LinkedCorpus, grammar: BracketingGrammar) -> LinkedCorpus:
    """Returns the corpus with each src in the order that a trained grammar gives it."""
    return _with_new_order(links, grammar, _reordered(links, grammar))


def preorder(
    links: LinkedCorpus,
    *,
    always: bool = False,
    passes: int = _USUAL_PASSES,
    seed: int = 0,
    cache: FilePath | None = None,
) -> LinkedCorpus:
    """Learns a `BracketingGrammar` from the links. If held-out pairs say that it helps, puts each src in tgt order.

    Make the other stages from the result. A system made from it reorders its input too, and reports the original order.

    Args:
        always: reorder even if it does not help.
        passes: over the corpus; fewer on a large one.
        cache: a folder that keeps the result for a rerun.
    """
    require(passes >= 1, f"passes must be at least 1, not {passes}")
    require(links.corpus.word_order is None, "the corpus has been reordered already")

    def learn() -> State:
        grammar = _helpful_grammar(links, always, passes, seed)
        if grammar is None:
            return {"grammar": None}
        return {"grammar": grammar.state(), **_reordered(links, grammar)}

    state = links.stages(cache).run("order", (always, passes, seed), learn)
    arguments = {"preorder.always": always, "preorder.passes": passes, "preorder.seed": seed}
    links = replace(links, corpus=replace(links.corpus, provenance=links.corpus.provenance.plus(arguments)))
    if state["grammar"] is None:
        return links
    return _with_new_order(links, BracketingGrammar.from_state(state["grammar"]), state)
