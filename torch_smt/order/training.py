"""Learning the grammar from a corpus's own links, judging it on held-out pairs, and reordering the corpus."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LINK_PLACES, LinkedCorpus
from torch_smt.corpus.linked_text import LinkedText
from torch_smt.neural.layers import word_features
from torch_smt.order.grammar import EMBEDDING, BracketingGrammar
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.errors import require
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.progress import log, progress
from torch_smt.runtime.scratch import Spool
from torch_smt.tensors.ragged import Ragged, steps_of
from torch_smt.text.pipeline.marks import mark_form
from torch_smt.text.pipeline.tokens import SENTENCE_ENDS
from torch_smt.text.words import GLUE

_FEWEST_PAIRS, _MOST_HELD_OUT = 500, 500
_LONGEST = 60
_BATCH, _RATE, _DROPOUT = 32, 0.005, 0.25
_PASSES, _MOST_TOKENS = 4, 2_500_000
_NEARLY_IN_ORDER = 0.88
"""With so many pairs of words in order, the search's own jumps do as well."""
_LEAST_MENDED = 0.33
"""The share of the other pairs that the grammar must put right."""
_TOKENS_PER_STEP = 2**20


def _tgt_places(text: LinkedText) -> Ragged:
    """Each src token's place in the tgt order, from 1; 0 if it has no link."""
    src = text.src
    return src.text.with_values(
        torch.where(src.links > 0, src.lowest + src.highest - 2 * text.tgt.text.offsets[src.sentence] + 1, 0)
    )


def _pairs(places: Tensor) -> tuple[Tensor, Tensor]:
    """[batch, words, words] the pairs i < j whose order the links show, and those that swap."""
    first, second = places[:, :, None], places[:, None]
    return ((first > 0) & (second > 0) & (first != second)).triu(1), first > second


def _share_in_order(places: Ragged, rows: Tensor) -> float:
    known, swaps = _pairs(places.padded(rows))
    return 1 - float((known & swaps).sum() / known.sum().clamp(min=1))


def _walls(corpus: EncodedCorpus) -> Tensor:
    raw = not corpus.tokenizers[0].pretokenized
    return torch.tensor(
        [raw and bool(mark_form(word) or word.lstrip(GLUE) in SENTENCE_ENDS) for word in corpus.src_vocabulary.words],
        device=corpus.device,
    )


def _fit(text: Ragged, places: Ragged, rows: Tensor, features: Tensor, seed: int, passes: int) -> BracketingGrammar:
    """Random numbers come from the CPU, whatever the device."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        grammar = BracketingGrammar(features).to(text.device)
    generator, lengths, rows = torch.Generator().manual_seed(seed), text.lengths.cpu(), rows.cpu()
    batches: list[Tensor] = []
    for _ in range(passes):
        by_length = rows[(lengths[rows] + 2 * torch.rand(len(rows), generator=generator)).argsort()].split(_BATCH)
        batches += [by_length[number] for number in torch.randperm(len(by_length), generator=generator).tolist()]
    batches = batches[: math.ceil(len(batches) * _MOST_TOKENS * passes / _PASSES / (passes * int(lengths[rows].sum())))]
    optimizer = torch.optim.Adam(grammar.parameters(), _RATE, fused=True)
    for step, batch in enumerate(progress(batches, "word order")):
        width, batch = int(lengths[batch].max()), batch.to(text.device)
        known, swaps = _pairs(places.padded(batch, width))
        mask = ((torch.rand(len(batch), width, EMBEDDING, generator=generator) >= _DROPOUT) / (1 - _DROPOUT)).to(
            text.device
        )
        with torch.enable_grad():
            odds = grammar(text.padded(batch, width).long(), mask)
            # A long sentence has many more pairs, but is not worth that much more.
            nn.functional.binary_cross_entropy_with_logits(
                odds, swaps.float(), known / width, reduction="sum"
            ).backward()
        optimizer.param_groups[0]["lr"] = _RATE * min(1.0, 2 * (1 - step / len(batches)))
        optimizer.step()
        optimizer.zero_grad()
    return grammar


def _learn(links: LinkedCorpus, always: bool, seed: int, passes: int) -> State:
    corpus, linked = links.corpus, links.sample(thinned=True)
    text, places = linked.src.text, _tgt_places(linked)
    rows = ((text.lengths > 1) & (text.lengths <= _LONGEST)).nonzero()[:, 0]
    is_held_out = torch.arange(len(rows), device=rows.device) % max(20, len(rows) // _MOST_HELD_OUT) == 0
    held_out, rows = rows[is_held_out], rows[~is_held_out]
    before = _share_in_order(places, held_out)
    if not len(rows) or not (always or (len(rows) >= _FEWEST_PAIRS and before < _NEARLY_IN_ORDER)):
        log.info(f"word order: {before:.0%} of word pairs are in tgt order; the src stays as it is")
        return {"grammar": None}
    features = word_features(corpus.src_vocabulary, torch.bincount(text.values, minlength=len(corpus.src_vocabulary)))
    grammar, text, places = (
        _fit(text, places, rows, features, seed, passes),
        text.select(held_out),
        places.select(held_out),
    )
    walls = _walls(corpus)[text.values]
    reordered = places.values[grammar.positions(text, walls, torch.zeros_like(walls)).argsort()]
    after = _share_in_order(places.with_values(reordered), torch.arange(len(text), device=text.device))
    grammar.in_order, helps = [before, after], always or after - before >= _LEAST_MENDED * (1 - before)
    verdict = "reordering the src" if helps else "the src stays as it is"
    log.info(
        f"word order: a grammar takes held-out word pairs in tgt order from {before:.0%} to {after:.0%}; {verdict}"
    )
    return {"grammar": grammar.state() if helps else None}


def _reordered(links: LinkedCorpus, grammar: BracketingGrammar) -> State:
    corpus, walls, sets = links.corpus, _walls(links.corpus), (links.places, *links.variants)
    src_parts, link_parts = Spool(), [Spool() for _ in sets]
    for run in progress(steps_of(corpus.pairs.src.lengths, _TOKENS_PER_STEP), "reordering"):
        src, *own_sets = (side.run(run).to(corpus.device) for side in (corpus.pairs.src, *sets))
        positions = grammar.positions(src, walls[src.values], torch.zeros_like(src.values, dtype=torch.bool))
        src_parts.append_tensor(src.values[positions.argsort()].int())
        for places, parts in zip(own_sets, link_parts):
            (i, j), firsts = LINK_PLACES.unpack(places.values), src.offsets[:-1].repeat_interleave(places.lengths)
            parts.append_tensor(LINK_PLACES.pack(positions[firsts + i] - firsts, j).int())
    src_values, *places_by_set = (parts.mapped().view(torch.int32) for parts in (src_parts, *link_parts))
    return {"src": src_values, "sets": places_by_set}


def _in_order(links: LinkedCorpus, grammar: BracketingGrammar, reordered: State) -> LinkedCorpus:
    pairs = replace(links.corpus.pairs, src=links.corpus.pairs.src.with_values(reordered["src"].cpu()))
    corpus = replace(links.corpus, pairs=pairs, word_order=grammar)
    sets = zip((links.places, *links.variants), reordered["sets"])
    places, *variants = (old.with_values(values.cpu()) for old, values in sets)
    return replace(links, corpus=corpus, places=places, variants=tuple(variants))


def reordered_by(links: LinkedCorpus, grammar: BracketingGrammar) -> LinkedCorpus:
    return _in_order(links, grammar, _reordered(links, grammar))


def preorder(
    links: LinkedCorpus, *, always: bool = False, passes: int = _PASSES, seed: int = 0, cache: FilePath | None = None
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
    stages = links.stages(cache)

    def learn() -> State:
        learned = _learn(links, always, seed, passes)
        return learned | (
            _reordered(links, BracketingGrammar.from_state(learned["grammar"])) if learned["grammar"] else {}
        )

    state = stages.run("order", (always, passes, seed, len(links.variants)), learn)
    return _in_order(links, BracketingGrammar.from_state(state["grammar"]), state) if state["grammar"] else links
