"""Linking a whole corpus, a shard at a time, with or without training on it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import partial
from itertools import chain, pairwise

import torch
from torch import Tensor

from torch_smt.align.agreement import AgreementTrainer, ShardPass
from torch_smt.align.corpus_links import CorpusLinks, line_offsets
from torch_smt.align.encoder import Encoder
from torch_smt.align.encoder_weight import estimate_weight
from torch_smt.align.lexicon import WordLinks
from torch_smt.align.link_rule import THRESHOLD
from torch_smt.align.linker import Linker, choose_all
from torch_smt.align.links import BatchLinks, Links, Texts
from torch_smt.align.priors import FULL_WEIGHT, Parts, Priors
from torch_smt.align.rule_fitting import Examples, Gold, adapted_rule, examples_of
from torch_smt.align.settings import MAX_LENGTH, AlignSettings
from torch_smt.align.views import LEAST_MEAN_VOTE, LEAST_VOTE, View, between_words, is_small, voted
from torch_smt.corpus.encoded import EncodedBitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.corpus.linked_corpus import LinkedCorpus
from torch_smt.corpus.shards import shard_pairs
from torch_smt.models.base import AlignmentModel
from torch_smt.models.hmm import Hmm
from torch_smt.runtime.checkpoint import State
from torch_smt.runtime.device import job_of
from torch_smt.runtime.files import FilePath
from torch_smt.runtime.history import TrainingHistory
from torch_smt.runtime.movable import moved
from torch_smt.runtime.progress import log, silenced
from torch_smt.runtime.shelf import Shelf
from torch_smt.runtime.stages import Stages
from torch_smt.runtime.workers import gathered, own
from torch_smt.tensors.lookup import key_rows, pair_keys
from torch_smt.tensors.ragged import Ragged
from torch_smt.text.vocabulary import IndexedText
from torch_smt.text.words import bare

_LEAST_WORK_FOR_KERNELS = 9000
"""Tokens on a side. The pairs of words that an aligner knows count too, since a large one is asked again and again."""
_LEAST_TRUST_FOR_OWN_RULE = 0.6
"""Below this, a user's rule starts from the one without an encoder, since the other believes what it reads."""
_MOST_PAIRS_FOR_THREE_SETS = 20_000
_OTHER_THRESHOLDS = (0.2, 0.6)
"""A small corpus cannot afford to lose a phrase pair to one doubtful link, so it gets looser and stricter links too."""


def _vote_of(
    view: View, texts: Texts, priors: Priors | None, link: Callable[[Texts, Priors | None], CorpusLinks]
) -> Links:
    """Links the texts as that view writes them, and returns the links between the original tokens."""
    src, src_origins = view.respelled(texts[0], 0)
    tgt, tgt_origins = view.respelled(texts[1], 1)
    if priors:
        priors = priors.respelled((src.lines, tgt.lines), (src_origins, tgt_origins))
    return between_words(link((src, tgt), priors).joined(), src_origins, tgt_origins)


def _with_votes(links: CorpusLinks, votes_for: Callable[[slice], list[Links]], threshold: float) -> CorpusLinks:
    """`votes_for` gives the views' links for a run of lines, with the tokens numbered from its start."""
    shelf: Shelf[Links] = Shelf(spills=len(links.lines) > 1)
    for shard, lines in enumerate(links.lines):
        shelf.put(shard, voted([links.links(shard), *votes_for(lines)], threshold))
    return replace(links, voted=shelf)


def _links_within(links: Links, texts: Texts, lines: slice) -> Links:
    """Returns the links of a run of lines, with the tokens numbered from its start."""
    src_bounds, tgt_bounds = (text.lines.offsets[[lines.start, lines.stop]] for text in texts)
    bounds = pair_keys(src_bounds, tgt_bounds).to(links.keys.device)
    first, end = torch.searchsorted(key_rows(links.keys), key_rows(bounds)).tolist()
    return Links(links.keys[first:end] - bounds[0], links.probabilities[first:end])


def with_known_links(links: CorpusLinks, known: Links | None, texts: Texts) -> CorpusLinks:
    """Adds links to the symmetric ones. A prior alone cannot promise them, since a direction links a word only once."""
    if known is None:
        return links
    shelf: Shelf[Links] = Shelf(spills=len(links.lines) > 1)
    for shard, lines in enumerate(links.lines):
        found = links.links(shard)
        wanted = moved(_links_within(known, texts, lines), links.device)
        is_new = ~wanted.has(found.keys)
        shelf.put(shard, Links.joined([wanted, Links(found.keys[is_new], found.probabilities[is_new])], links.device))
    return replace(links, voted=shelf)


def gold_examples(
    linker: Linker,
    trainer: AgreementTrainer,
    directions: Sequence[AlignmentModel],
    texts: Texts,
    gold: Gold,
    reads_encoder: bool,
) -> list[Examples]:
    """Returns the link rule's candidates in the trained pairs that have gold links, from all workers."""
    starts = [text.lines.offsets for text in texts]

    def of_shard(number: int, shard: ShardPass) -> list[Examples]:
        chooser = linker.chooser(shard.model, trainer.sides, shard.estimates)
        lines = trainer.corpus.rows[trainer.runner.runs[number]]
        return list(examples_of(shard, chooser, gold, lines, starts, reads_encoder))

    own_examples = list(chain.from_iterable(trainer.preview(directions, of_shard)))
    return list(chain.from_iterable(gathered(own_examples)))


def _train_views(linker: Linker, texts: Texts, rows: Tensor, priors: Priors | None) -> list[Links]:
    """Trains each view's linker on those rows of the texts, and returns its links for all lines."""

    def train(view_linker: Linker, respelled: Texts, view_priors: Priors | None) -> CorpusLinks:
        corpus = EncodedBitext.of_rows(*respelled, rows, MAX_LENGTH)
        return train_and_link(view_linker, corpus, respelled, priors=view_priors)

    votes = []
    for view, view_linker in linker.views:
        log.info(f"aligning again, by the words' {view.kind}")
        votes.append(_vote_of(view, texts, priors, partial(train, view_linker)))
    return votes


def train_and_link(
    linker: Linker,
    corpus: EncodedBitext,
    texts: Texts | None = None,
    stages: Stages | None = None,
    *,
    priors: Priors | None = None,
    gold: Gold | None = None,
) -> CorpusLinks:
    """Trains on a corpus, and links it.

    Args:
        texts: all lines of the input, with those that the corpus leaves out. They are linked too. By default the lines
            are the corpus's own pairs.
        priors: of those lines.
        gold: links of those lines, to which the link rule is fitted before it is used.
    """
    with job_of(max(len(corpus.src.values), len(corpus.tgt.values)) + linker.size, _LEAST_WORK_FOR_KERNELS):
        return _train_and_link(linker, corpus, texts, stages, priors, gold)


def _train_and_link(
    linker: Linker,
    corpus: EncodedBitext,
    texts: Texts | None,
    stages: Stages | None,
    priors: Priors | None,
    gold: Gold | None,
) -> CorpusLinks:
    rows = corpus.rows
    if texts is None:
        src = IndexedText(corpus.src_vocabulary.words, corpus.src.to("cpu"))
        tgt = IndexedText(corpus.tgt_vocabulary.words, corpus.tgt.to("cpu"))
        rows = torch.arange(len(corpus))
    else:
        src, tgt = texts
    sides = src.lines, tgt.lines

    # 1. Train.
    linker.choose_views(corpus)
    trainer, directions = linker.fit(corpus, stages, priors.select(rows) if priors else None)
    if gold:
        reads_encoder = bool(priors and priors.similarities and priors.trust >= _LEAST_TRUST_FOR_OWN_RULE)
        examples = gold_examples(linker, trainer, directions, (src, tgt), gold, reads_encoder)
        linker.use_rule(adapted_rule(examples, reads_encoder))

    # 2. A shard of links has the lines from its first trained pair up to the next shard's.
    runs = trainer.runner.runs
    first_lines = [0, *(int(rows[run.start]) for run in runs[1:]), len(src.lines)]
    shard_lines = [slice(start, end) for start, end in pairwise(first_lines)]

    # 3. The trained pairs are linked by one more pass, and the others as new text.
    def link_shard(number: int, shard: ShardPass) -> list[BatchLinks]:
        lines = shard_lines[number]
        src_starts, tgt_starts = line_offsets(sides, lines, linker.device)
        trained = rows[runs[number]] - lines.start
        chooser = linker.chooser(shard.model, trainer.sides, shard.estimates, shard.priors)
        batches = choose_all(shard.slotted, chooser, shard.expect, (src_starts[trained], tgt_starts[trained]))

        is_left_out = torch.ones(lines.stop - lines.start, dtype=torch.bool).index_fill_(0, trained, False)
        left_out = is_left_out.nonzero()[:, 0]
        if len(left_out):
            starts = src_starts[left_out], tgt_starts[left_out]
            others = left_out + lines.start
            batches += linker.link(
                src.select(others), tgt.select(others), starts, priors.select(others) if priors else None
            )
        return batches

    links = CorpusLinks.collect(trainer.last_pass(directions, link_shard), shard_lines, sides, linker.device)
    if not linker.views:
        return links

    # 4. The views train, and vote.
    votes = _train_views(linker, (src, tgt), rows, priors)
    threshold = LEAST_VOTE if linker.keeps_doubtful else LEAST_MEAN_VOTE
    return _with_votes(links, lambda lines: [_links_within(vote, (src, tgt), lines) for vote in votes], threshold)


def link_texts(linker: Linker, texts: Texts, priors: Priors | None = None) -> CorpusLinks:
    """Links the texts without learning from them."""
    src, tgt = texts
    sides = src.lines, tgt.lines
    # Long pairs are cut into parts, so a word has cells with no more than MAX_LENGTH others.
    shard_lines = shard_pairs(src.lines.lengths, tgt.lines.lengths.clamp(max=MAX_LENGTH), linker.device)

    def texts_of(lines: slice) -> Texts:
        return IndexedText(src.words, src.lines.run(lines)), IndexedText(tgt.words, tgt.lines.run(lines))

    def priors_of(lines: slice) -> Priors | None:
        return priors.run(lines) if priors else None

    def link_shard(lines: slice) -> list[BatchLinks]:
        return linker.link(*texts_of(lines), line_offsets(sides, lines, linker.device), priors_of(lines))

    def votes_for(lines: slice) -> list[Links]:
        return [
            _vote_of(view, texts_of(lines), priors_of(lines), partial(link_texts, view_linker))
            for view, view_linker in linker.views
        ]

    with job_of(len(src.lines.values) + linker.size, _LEAST_WORK_FOR_KERNELS):
        links = CorpusLinks.collect(map(link_shard, own(shard_lines)), shard_lines, sides, linker.device)
        if linker.views and linker.takes_votes:
            return _with_votes(links, votes_for, LEAST_MEAN_VOTE)
    return links


def _unguided_links(linker: Linker, texts: Texts) -> Links:
    """Links the texts with no prior and no rule. If the linker is not trained yet, a quick one learns from them."""
    if linker.tables:
        witness = copy(linker)
        witness.settings = replace(linker.settings, link_rule=False)
        links = link_texts(witness, texts)
    else:
        witness = Linker(AlignSettings(hmm_passes=1, classes=1, link_rule=False), linker.device)
        corpus = EncodedBitext.of_rows(*texts, torch.arange(len(texts[0].lines)), MAX_LENGTH)
        with silenced():
            links = train_and_link(witness, corpus, texts)
    return moved(links.joined(), "cpu")


def with_encoder_weighed(
    priors: Priors, linker: Linker, texts: Texts, pairs: int, expected: float = FULL_WEIGHT
) -> Priors:
    """Returns the priors with the weight that the texts give their encoder. The arguments are `estimate_weight`'s."""
    weight = estimate_weight(partial(_unguided_links, linker), texts, priors, pairs, expected)
    log.info(f"the encoder's weight for this text is {weight:.2f} of {FULL_WEIGHT}")
    return replace(priors, encoder_weight=weight)


def link_corpus(corpus: EncodedBitext, settings: AlignSettings | None = None) -> Links:
    """Trains a new aligner for these links alone."""
    return train_and_link(Linker(settings or AlignSettings(), corpus.device), corpus).joined()


def _link_sets(linker: Linker, links: CorpusLinks) -> list[Ragged]:
    if not linker.keeps_doubtful:
        return [links.places()]
    usual_threshold = LEAST_MEAN_VOTE if linker.views else THRESHOLD
    return [links.places(threshold) for threshold in (usual_threshold, *_OTHER_THRESHOLDS)]


def _arguments(linker: Linker) -> dict[str, object]:
    arguments = {f"link_words.{name}": value for name, value in asdict(linker.settings).items()}
    del arguments["link_words.max_length"]  # `encode` has chosen the pairs
    arguments["link_words.hmm"] = f"{type(linker.hmm).__name__}(null_probability={linker.hmm.null_probability})"
    return arguments


def _encoder_priors(encoder: Encoder | FilePath, linker: Linker, pairs: EncodedBitext) -> Priors:
    """Has the encoder read a translator's tokens, without the marks that say where they touch."""
    if not isinstance(encoder, Encoder):
        encoder = Encoder(encoder, device=linker.device)
    src = IndexedText([bare(word) for word in pairs.src_vocabulary.words], pairs.src.to("cpu"))
    tgt = IndexedText([bare(word) for word in pairs.tgt_vocabulary.words], pairs.tgt.to("cpu"))
    log.info(f"the encoder reads all {len(pairs):,} pair(s)")
    priors = Priors.of(Parts.of(src.lines, tgt.lines), src.lines, tgt.lines)
    priors = replace(priors, similarities=encoder.similarities(src, tgt))
    return with_encoder_weighed(priors, linker, (src, tgt), len(pairs))


def link_words(
    corpus: EncodedCorpus,
    settings: AlignSettings | None = None,
    *,
    hmm: Hmm | None = None,
    encoder: Encoder | FilePath | None = None,
    known_pairs: WordLinks = (),
    cache: FilePath | None = None,
) -> LinkedCorpus:
    """Trains the default aligner on an encoded corpus, and links its pairs. Each pair counts once, whatever its weight.

    Up to 20,000 pairs the result also keeps looser and stricter links, and `build_phrase_table` learns from all three.

    Args:
        hmm: as for `Aligner`.
        encoder: likewise.
        known_pairs: (src token, tgt token, count) for tokens that translate each other. Each counts as so many links.
        cache: a folder that keeps the links, and until then each pass, so that a rerun resumes.
    """
    pairs = corpus.pairs
    linker = Linker(settings or AlignSettings(), corpus.device, hmm)
    linker.keeps_doubtful = linker.settings.link_rule and len(pairs) <= _MOST_PAIRS_FOR_THREE_SETS and is_small(pairs)
    arguments = _arguments(linker)
    if encoder is not None:
        arguments["link_words.encoder"] = encoder.name if isinstance(encoder, Encoder) else str(encoder)
    content = replace(pairs, weights=None).content
    guides = arguments.get("link_words.encoder"), *known_pairs
    stages = Stages(cache, corpus.device, content, linker.settings, linker.hmm, *guides)

    def link() -> State:
        priors = None if encoder is None else _encoder_priors(encoder, linker, pairs)
        linker.add_dictionary(known_pairs)
        link_sets = _link_sets(linker, train_and_link(linker, pairs, stages=stages, priors=priors))
        return {
            "sets": [[places.values, places.offsets] for places in link_sets],
            "history": {"agreement": linker.history, "jumps": linker.tables[0]["jumps"].mean(0).tolist()},
        }

    state = stages.run_together("links", _OTHER_THRESHOLDS, link, torch.device("cpu"))
    stages.drop_passes()
    link_sets = [Ragged(values, offsets) for values, offsets in state["sets"]]
    corpus = replace(corpus, provenance=corpus.provenance.plus(arguments))
    return LinkedCorpus(corpus, link_sets[0], TrainingHistory(**state["history"]), tuple(link_sets[1:]))
