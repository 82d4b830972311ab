"""`check`: the doubtful places in people's translations, or in another system's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import torch

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignment
from torch_smt.align.lexicon import WordLinks
from torch_smt.checks.corpus import Findings, examine
from torch_smt.checks.evidence import folded
from torch_smt.checks.linking import chosen_pairs, link_pairs
from torch_smt.checks.problems import SRC, Problem
from torch_smt.corpus.bitext import Bitext
from torch_smt.runtime.device import Device, resolve_device
from torch_smt.runtime.errors import require
from torch_smt.systems.phrase_system import PhraseSystem
from torch_smt.systems.terms import Terms
from torch_smt.systems.translator import TextPairs, Translator
from torch_smt.systems.updating import known_links
from torch_smt.systems.word_system import WordSystem
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.vocabulary import RESERVED

_DOUBT_OF_A_MISSING_TERM = 0.9
_LONGEST_ENDING = 2
_SHORTEST_STEM = 4
_LEAST_PROBABILITY = 0.02


@dataclass(frozen=True)
class DoubtfulPair:
    """A pair in which `check` has found something.

    Attributes:
        row: its place in the corpus, from 0.
        src: the sentence.
        tgt: its translation.
        doubt: the higher, the worse. From 1 up the pair is most likely wrong.
        problems: its `Problem`s, the worst first.
        alignment: its `Alignment`.
    """

    row: int
    src: str
    tgt: str
    doubt: float
    problems: list[Problem]
    alignment: Alignment = field(repr=False, compare=False)


def dictionary_of(system: Translator) -> WordLinks:
    """Returns the links that a system's table knows, with the words spelled as an aligner spells them."""
    src_words = system.src_vocabulary.words
    if isinstance(system, PhraseSystem):
        links = known_links(system.table, src_words[RESERVED:])
    elif isinstance(system, WordSystem):
        table = system.table.words.filtered(system.table.words.values >= _LEAST_PROBABILITY)
        src, tgt = split_keys(table.keys)
        rows = zip(src.tolist(), tgt.tolist(), (table.values * system.table.tgt_counts[tgt]).tolist())
        links = [(src_words[src_id], system.tgt_vocabulary.words[tgt_id], count) for src_id, tgt_id, count in rows]
    else:
        links = []
    return links if system.pretokenized else [(folded(src), folded(tgt), count) for src, tgt, count in links]


def _has_term(line: str, term: str) -> bool:
    """Each of the term's words may have another ending."""
    stems = [word[: max(_SHORTEST_STEM, len(word) - _LONGEST_ENDING)] for word in term.lower().split()]
    return all(stem in line.lower() for stem in stems)


def _check_terms(findings: Findings, corpus: Bitext, terms: Terms) -> None:
    for row, (src, tgt) in enumerate(corpus):
        for term in terms.find(src):
            if not _has_term(tgt, term.translation):
                message = f'The term "{src[term.start : term.end]}" should be "{term.translation}".'
                findings.add(row, Problem("term", SRC, term.start, term.end, message), _DOUBT_OF_A_MISSING_TERM)


def check(
    corpus: Bitext | Iterable[tuple[str, str]],
    model: Translator | Aligner | None = None,
    *,
    terms: TextPairs = (),
    pretokenized: bool = False,
    device: Device = "auto",
) -> list[DoubtfulPair]:
    """Returns the pairs whose translations are doubtful, the worst first. A pair with an empty side is not checked.

    Args:
        model: a translator or an aligner of the two languages. Without one, the checks learn from the corpus itself,
            and most of them need 200 pairs.
        terms: src terms and the translations that they must have, as a dict or as pairs.
        pretokenized: spaces separate the tokens. A model knows this itself.
    """
    require(isinstance(model, Translator | Aligner | None), "the model must be a translator or an aligner")
    corpus = Bitext.of(corpus)
    if corpus.notes:  # training leaves a file's drafts out, but they are checked like any translation
        corpus = Bitext.of(pair.texts for pair in corpus.pairs())
    rows = [row for row, (src, tgt) in enumerate(corpus) if src.strip() and tgt.strip()]
    if not rows:
        return []
    aligner = model if isinstance(model, Aligner) else None
    system = model if isinstance(model, Translator) else None
    if system:
        pretokenized = system.pretokenized

    chosen = chosen_pairs(corpus, torch.tensor(rows))
    pairs = link_pairs(chosen, aligner, pretokenized, dictionary_of(system) if system else [], resolve_device(device))
    findings = examine(pairs, system.engine.checks if system else None)
    entries = Bitext.of(terms.items() if isinstance(terms, Mapping) else terms)
    if len(entries):
        _check_terms(findings, chosen, Terms(entries, raw=not pairs.tokenizers[0].pretokenized))

    doubtful = [
        DoubtfulPair(
            row=rows[place],
            src=corpus.src[rows[place]],
            tgt=corpus.tgt[rows[place]],
            doubt=findings.doubt(place),
            problems=[finding.problem for finding in findings.worst_first(place)],
            alignment=pairs.alignments[place],
        )
        for place in sorted(findings.by_pair)
    ]
    return sorted(doubtful, key=lambda pair: -pair.doubt)
