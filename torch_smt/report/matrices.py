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
_PAIRS_PER_STEP = 500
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


def _shaded(aligner: Aligner, chosen: Alignments, pairs: Bitext) -> list[Matrix]:
    drawn = [Matrix(pair.src_tokens, pair.tgt_tokens, {}, pair.links) for pair in chosen]
    short = [pair if max(len(m.src), len(m.tgt)) <= MAX_LENGTH else ("", "") for pair, m in zip(pairs, drawn)]
    for start in range(0, len(short), _PAIRS_PER_STEP):
        posteriors = aligner.posteriors(short[start : start + _PAIRS_PER_STEP])
        shown = posteriors >= _LEAST_SHADE
        for (row, i, j), probability in zip(shown.nonzero().tolist(), posteriors[shown].tolist()):
            drawn[start + row].shades[i, j] = probability
    return drawn


def _by_word_model(system: WordSystem, tokens: Bitext) -> list[Matrix]:
    drawn = [Matrix(split_tokens(src), split_tokens(tgt), {}, []) for src, tgt in tokens]
    short = [pair if max(len(m.src), len(m.tgt)) <= MAX_LENGTH else ("", "") for pair, m in zip(tokens, drawn)]
    vocabularies = system.src_vocabulary, system.tgt_vocabulary
    src, tgt = (words.encode(IndexedText.of(side)).to(system.device) for words, side in zip(vocabularies, zip(*short)))
    for batch in make_batches(src, tgt):
        emissions = system.table.emissions(batch)
        posteriors, best = system.model.expect(batch, emissions).links, system.model.best(batch, emissions)
        for row, cells, places in zip(batch.rows.tolist(), posteriors.permute(2, 0, 1).tolist(), best.T.tolist()):
            shades = {(i, j): p for i, line in enumerate(cells) for j, p in enumerate(line) if p >= _LEAST_SHADE}
            links = [(i, j) for i, j in enumerate(places[: len(drawn[row].src)]) if j >= 0]
            drawn[row] = replace(drawn[row], shades=shades, links=links)
    return drawn


def _by_table(system: Translator, tokens: Bitext) -> list[Matrix]:
    """A phrase table keeps no alignment model, so one is trained on these pairs, starting from its word pairs."""
    (table,) = word_tables(system)
    rows = ((table.generated.lengths == 1) & (table.probabilities >= _DICTIONARY_PROBABILITY)).nonzero()[:, 0]
    known = zip(table.conditioning[rows].tolist(), table.generated.select(rows).values.tolist())
    if not any(
        0 < min(sizes) <= max(sizes) <= MAX_LENGTH
        for sizes in ([len(split_tokens(s)) for s in pair] for pair in tokens)
    ):
        return [Matrix(split_tokens(src), split_tokens(tgt)) for src, tgt in tokens]
    entries = [(table.conditioning_words.words[s], table.generated_words.words[t]) for s, t in known]
    aligner = Aligner(device=system.device)
    return _shaded(aligner, aligner.train(tokens, dictionary=entries), tokens)


def matrices(model: object, pairs: Bitext) -> list[Matrix]:
    if isinstance(model, Aligner):
        return _shaded(model, model.align(pairs), pairs)
    if isinstance(model, PhraseAligner):
        return [
            Matrix(*pair.forms(), dict.fromkeys(pair.links, 1.0), pair.links, pair.phrases)
            for pair in model.align(pairs)
        ]
    assert isinstance(model, Translator)
    tokenizers = model.language_pair.src_tokenizer, model.language_pair.tgt_tokenizer
    tokens = Bitext(*(map(normalize, how.tokenize(side)) for how, side in zip(tokenizers, (pairs.src, pairs.tgt))))
    drawn = _by_word_model(model, tokens) if isinstance(model, WordSystem) else _by_table(model, tokens)
    return (
        drawn
        if model.pretokenized
        else [replace(m, src=list(map(bare, m.src)), tgt=list(map(bare, m.tgt))) for m in drawn]
    )
