"""Linking a whole corpus, with or without training on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import torch

from torch_smt.align.corpus_links import CorpusLinks, line_offsets
from torch_smt.align.link_rule import THRESHOLD
from torch_smt.align.linker import Linker, choose_all
from torch_smt.align.links import BatchLinks, Links
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.align.shard_pass import ShardPass
from torch_smt.align.views import LEAST_MEAN, LEAST_VOTE, MOST_TOKENS, View, between_words, voted
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.shards import shard_pairs
from torch_smt.models.hmm import Hmm
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.progress import log
from torch_smt.runtime.shelf import Shelf
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import own
from torch_smt.tensors.lookup import key_rows, pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText

Texts = tuple[IndexedText, IndexedText]

_VARIED_UP_TO, _OTHER_THRESHOLDS = 20_000, (0.2, 0.6)
"""A small corpus cannot afford to lose a phrase pair to one doubtful link, so it gets looser and stricter links too."""


def _in_view(view: View, texts: Texts, link: Callable[[Texts], CorpusLinks]) -> Links:
    (src, src_origins), (tgt, tgt_origins) = view.respelled(texts[0], 0), view.respelled(texts[1], 1)
    return between_words(link((src, tgt)).joined(), (src_origins, tgt_origins))


def _with_votes(links: CorpusLinks, votes: Callable[[slice], list[Links]], least: float = LEAST_MEAN) -> CorpusLinks:
    """`votes` gives the views' links for a run of lines."""
    shelf: Shelf[Links] = Shelf(len(links.lines) > 1)
    for shard, lines in enumerate(links.lines):
        shelf.put(shard, voted([links.links(shard), *votes(lines)], least))
    return replace(links, voted=shelf)


def _trained_votes(linker: Linker, texts: Texts, rows: torch.Tensor) -> Callable[[slice], list[Links]]:
    def train(other: Linker, respelled: Texts) -> CorpusLinks:
        return train_and_link(other, EncodedBitext.of_rows(*respelled, rows, MAX_LENGTH), respelled)

    def within(links: Links, lines: slice) -> Links:
        bounds = pair_keys(*(text.lines.offsets[[lines.start, lines.stop]] for text in texts)).to(links.keys.device)
        kept = slice(*torch.searchsorted(key_rows(links.keys), key_rows(bounds)).tolist())
        return Links(links.keys[kept] - bounds[0], links.probabilities[kept])

    whole = []
    for view, other in linker.views:
        log.info(f"aligning again, by the words' {view.kind}")
        whole.append(_in_view(view, texts, partial(train, other)))
    return lambda lines: [within(links, lines) for links in whole]


def train_and_link(
    linker: Linker, corpus: EncodedBitext, texts: Texts | None = None, stages: Stages | None = None
) -> CorpusLinks:
    """`texts` are the input's lines, with those that training leaves out. Without them the lines are the corpus's."""
    linker.choose_views(corpus)
    trainer, directions = linker.fit(corpus, stages)
    sides = (texts[0].lines, texts[1].lines) if texts else (corpus.src, corpus.tgt)
    rows, runs = corpus.rows if texts else torch.arange(len(corpus)), trainer.runner.runs
    firsts = [0, *(int(rows[run.start]) for run in runs[1:]), len(sides[0])]
    shard_lines = [slice(start, end) for start, end in pairwise(firsts)]

    def link_shard(number: int, shard: ShardPass) -> list[BatchLinks]:
        lines = shard_lines[number]
        trained, offsets = rows[runs[number]] - lines.start, line_offsets(sides, lines, linker.device)
        chooser = linker.chooser(shard.model, trainer.sides, shard.estimates)
        batches = choose_all(shard.slotted, chooser, shard.expect, (offsets[0][trained], offsets[1][trained]))
        left_out = torch.ones(lines.stop - lines.start, dtype=torch.bool).index_fill_(0, trained, False).nonzero()[:, 0]
        if texts and len(left_out):
            src, tgt = (text.select(left_out + lines.start) for text in texts)
            batches += linker.link(src, tgt, (offsets[0][left_out], offsets[1][left_out]))
        return batches

    links = CorpusLinks.collect(trainer.last_pass(directions, link_shard), shard_lines, sides, linker.device)
    if not linker.views:
        return links
    words = corpus.src_vocabulary.words, corpus.tgt_vocabulary.words
    texts = texts or (IndexedText(words[0], corpus.src.to("cpu")), IndexedText(words[1], corpus.tgt.to("cpu")))
    return _with_votes(links, _trained_votes(linker, texts, rows), LEAST_VOTE if linker.keeps_doubtful else LEAST_MEAN)


def link_texts(linker: Linker, texts: Texts) -> CorpusLinks:
    """Without learning from them."""
    sides = texts[0].lines, texts[1].lines
    runs = shard_pairs(sides[0].lengths, sides[1].lengths.clamp(max=MAX_LENGTH), linker.device)

    def part(run: slice) -> Texts:
        return IndexedText(texts[0].words, sides[0].run(run)), IndexedText(texts[1].words, sides[1].run(run))

    def link_shard(run: slice) -> list[BatchLinks]:
        return linker.link(*part(run), line_offsets(sides, run, linker.device))

    def votes(run: slice) -> list[Links]:
        return [_in_view(view, part(run), partial(link_texts, other)) for view, other in linker.views]

    links = CorpusLinks.collect(map(link_shard, own(runs)), runs, sides, linker.device)
    return _with_votes(links, votes) if linker.views and linker.takes_votes else links


def link_corpus(corpus: EncodedBitext, settings: AlignSettings | None = None) -> Links:
    """Trains a new aligner for these links alone."""
    return train_and_link(Linker(settings or AlignSettings(), corpus.device), corpus).joined()


def link_words(
    corpus: EncodedCorpus,
    settings: AlignSettings | None = None,
    *,
    hmm: Hmm | None = None,
    cache: FilePath | None = None,
) -> LinkedCorpus:
    """Trains the default aligner on an encoded corpus, and links its pairs. Each pair counts once, whatever its weight.

    Up to 20,000 pairs the result also keeps looser and stricter links, and `build_phrase_table` learns from all three.

    Args:
        hmm: as for `Aligner`.
        cache: a folder that keeps the links, and until then each pass, so that a rerun resumes.
    """
    linker = Linker(settings or AlignSettings(), corpus.device, hmm)
    stages = Stages(cache, corpus.device, replace(corpus.pairs, weights=None).content, linker.settings, linker.hmm)
    tokens = max(len(corpus.pairs.src.values), len(corpus.pairs.tgt.values))
    linker.keeps_doubtful = linker.settings.link_rule and len(corpus.pairs) <= _VARIED_UP_TO and tokens <= MOST_TOKENS

    def link() -> State:
        links = train_and_link(linker, corpus.pairs, stages=stages)
        thresholds = (
            (LEAST_MEAN if linker.views else THRESHOLD, *_OTHER_THRESHOLDS) if linker.keeps_doubtful else [None]
        )
        history = {"agreement": linker.history, "jumps": linker.tables[0]["jumps"].mean(0).tolist()}
        return {
            "sets": [[places.values, places.offsets] for places in map(links.places, thresholds)],
            "history": history,
        }

    state = stages.run_together("links", _OTHER_THRESHOLDS, link, torch.device("cpu"))
    stages.drop_passes()
    places, *variants = (Ragged(*columns) for columns in state["sets"])
    return LinkedCorpus(corpus, places, TrainingHistory(**state["history"]), tuple(variants))
