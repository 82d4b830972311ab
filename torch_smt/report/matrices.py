"""The alignment matrices of some pairs, under whichever model there is."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignments
from torch_smt.align.picture import draw_matrix
from torch_smt.align.settings import MAX_LENGTH
from torch_smt.corpus.batches import make_batches
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import GoldLinks, Link
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report.lexicons import word_tables
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem
from torch_smt.text.vocabulary import IndexedText, normalize, split_tokens
from torch_smt.text.words import bare

_LEAST_SHADE = 0.02
_DICTIONARY_PROBABILITY = 0.1


@dataclass(frozen=True)
class Matrix:
    src: Sequence[str]
    tgt: Sequence[str]
    shades: dict[Link, float] = field(default_factory=dict)
    links: Sequence[Link] = ()
    phrases: Sequence[tuple[range, range]] = ()

    def svg(self, gold: GoldLinks | None, row: int) -> str:
        if max(len(self.src), len(self.tgt)) > MAX_LENGTH:
            return f"<p>Too long to draw: over {MAX_LENGTH} tokens.</p>"
        sure, possible = (gold.sure[row], gold.possible[row]) if gold and row < len(gold.sure) else ((), ())
        return draw_matrix(self.src, self.tgt, self.shades, self.links, self.phrases, sure, possible)


def _shaded(chosen: Alignments, soft: Alignments) -> list[Matrix]:
    return [
        Matrix(pair.src_tokens, pair.tgt_tokens, dict(zip(cells.links, cells.probabilities)), pair.links)
        for pair, cells in zip(chosen, soft)
    ]


def _by_word_model(system: WordSystem, tokens: Bitext) -> list[Matrix]:
    found = [Matrix(split_tokens(src), split_tokens(tgt), {}, []) for src, tgt in tokens]
    short = [pair if max(len(m.src), len(m.tgt)) <= MAX_LENGTH else ("", "") for pair, m in zip(tokens, found)]
    vocabularies = system._languages.src_vocabulary, system._languages.tgt_vocabulary
    src, tgt = (words.encode(IndexedText.of(side)).to(system.device) for words, side in zip(vocabularies, zip(*short)))
    for batch in make_batches(src, tgt):
        emissions = system._table.emissions(batch)
        posteriors, best = system._model.expect(batch, emissions).links, system._model.best(batch, emissions)
        for row, cells, places in zip(batch.rows.tolist(), posteriors.permute(2, 0, 1).tolist(), best.T.tolist()):
            shades = {(i, j): p for i, line in enumerate(cells) for j, p in enumerate(line) if p >= _LEAST_SHADE}
            links = [(i, j) for i, j in enumerate(places[: len(found[row].src)]) if j >= 0]
            found[row] = replace(found[row], shades=shades, links=links)
    return found


def _by_table(system: Translator, tokens: Bitext) -> list[Matrix]:
    """A phrase table keeps no alignment model, so one is trained on these pairs, starting from its word pairs."""
    (table,) = word_tables(system)
    rows = ((table.made.lengths == 1) & (table.probabilities >= _DICTIONARY_PROBABILITY)).nonzero()[:, 0]
    known = zip(table.given[rows].tolist(), table.made.select(rows).values.tolist())
    if not any(
        0 < min(sizes) <= max(sizes) <= MAX_LENGTH
        for sizes in ([len(split_tokens(s)) for s in pair] for pair in tokens)
    ):
        return [Matrix(split_tokens(src), split_tokens(tgt)) for src, tgt in tokens]
    entries = [(table.given_words.words[s], table.made_words.words[t]) for s, t in known]
    aligners = Aligner(device=system.device), Aligner(device=system.device)._soft(_LEAST_SHADE)
    return _shaded(*(aligner.train(tokens, dictionary=entries) for aligner in aligners))


def matrices(model: object, pairs: Bitext) -> list[Matrix]:
    if isinstance(model, Aligner):
        return _shaded(model.align(pairs), model._soft(_LEAST_SHADE).align(pairs))
    if isinstance(model, PhraseAligner):
        return [
            Matrix(*pair._forms(), dict.fromkeys(pair.links, 1.0), pair.links, pair.phrases)
            for pair in model.align(pairs)
        ]
    assert isinstance(model, Translator)
    tokenizers = model._languages.src_tokenizer, model._languages.tgt_tokenizer
    tokens = Bitext(*(map(normalize, how.tokenize(side)) for how, side in zip(tokenizers, (pairs.src, pairs.tgt))))
    found = _by_word_model(model, tokens) if isinstance(model, WordSystem) else _by_table(model, tokens)
    return (
        found
        if model.pretokenized
        else [replace(m, src=list(map(bare, m.src)), tgt=list(map(bare, m.tgt))) for m in found]
    )
