"""The alignment matrices of some pairs, under whichever model there is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from torch_smt.align.aligner import Aligner
from torch_smt.align.alignments import Alignments
from torch_smt.align.picture import draw_matrix
from torch_smt.align.settings import MAX_LENGTH
from torch_smt.corpus.batches import make_batches
from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.link_files import Link
from torch_smt.phrase_align.aligner import PhraseAligner
from torch_smt.report.lexicons import Model, word_tables
from torch_smt.systems.translator import Translator
from torch_smt.systems.word_system import WordSystem
from torch_smt.text.vocabulary import IndexedText, normalize, split_tokens
from torch_smt.text.words import bare

_LEAST_SHADE = 0.02
_PAIRS_PER_STEP = 500
_DICTIONARY_PROBABILITY = 0.1


@dataclass
class Matrix:
    """What there is to draw of one pair."""

    src: Sequence[str]
    tgt: Sequence[str]
    shades: dict[Link, float] = field(default_factory=dict)
    links: Sequence[Link] = ()
    phrases: Sequence[tuple[range, range]] = ()

    @property
    def fits(self) -> bool:
        return max(len(self.src), len(self.tgt)) <= MAX_LENGTH

    def svg(self, sure: Collection[Link], possible: Collection[Link]) -> str:
        """Draws it with those gold links."""
        if not self.fits:
            return f"<p>Too long to draw: over {MAX_LENGTH} tokens.</p>"
        return draw_matrix(self.src, self.tgt, self.shades, self.links, self.phrases, sure, possible)


def _blank(tokens: Bitext) -> list[Matrix]:
    return [Matrix(split_tokens(src), split_tokens(tgt)) for src, tgt in tokens]


def _emptied_if_too_long(pairs: Bitext, drawn: Sequence[Matrix]) -> Bitext:
    return Bitext.of(pair if matrix.fits else ("", "") for pair, matrix in zip(pairs, drawn))


def _by_aligner(aligner: Aligner, chosen: Alignments, pairs: Bitext) -> list[Matrix]:
    drawn = [Matrix(pair.src_tokens, pair.tgt_tokens, links=pair.links) for pair in chosen]
    pairs = _emptied_if_too_long(pairs, drawn)
    for start in range(0, len(pairs), _PAIRS_PER_STEP):
        posteriors = aligner.posteriors(pairs[start : start + _PAIRS_PER_STEP])  # [pairs, src, tgt]
        is_shown = posteriors >= _LEAST_SHADE
        for (row, i, j), probability in zip(is_shown.nonzero().tolist(), posteriors[is_shown].tolist()):
            drawn[start + row].shades[i, j] = probability
    return drawn


def _by_word_model(system: WordSystem, tokens: Bitext) -> list[Matrix]:
    drawn = _blank(tokens)
    tokens = _emptied_if_too_long(tokens, drawn)
    src = system.src_vocabulary.encode(IndexedText.of(tokens.src)).to(system.device)
    tgt = system.tgt_vocabulary.encode(IndexedText.of(tokens.tgt)).to(system.device)
    for batch in make_batches(src, tgt):
        emissions = system.table.emissions(batch)
        posteriors = system.model.expect(batch, emissions).links.permute(2, 0, 1)  # [batch, src, tgt]
        best = system.model.best(batch, emissions).T  # [batch, src] a tgt position, or -1 for the null word
        for row, cells, places in zip(batch.rows.tolist(), posteriors.tolist(), best.tolist()):
            matrix = drawn[row]
            matrix.shades = {(i, j): p for i, line in enumerate(cells) for j, p in enumerate(line) if p >= _LEAST_SHADE}
            matrix.links = [(i, j) for i, j in enumerate(places[: len(matrix.src)]) if j >= 0]
    return drawn


def _by_table(system: Translator, tokens: Bitext) -> list[Matrix]:
    """A phrase table keeps no alignment model, so one is trained on these pairs, starting from its word pairs."""
    blank = _blank(tokens)
    if not any(matrix.src and matrix.tgt and matrix.fits for matrix in blank):
        return blank
    (table,) = word_tables(system)
    entries = ((table.translations.lengths == 1) & (table.probabilities >= _DICTIONARY_PROBABILITY)).nonzero()[:, 0]
    word_pairs = zip(table.words[entries].tolist(), table.translations.select(entries).values.tolist())
    dictionary = [(table.vocabulary.words[src], table.other_vocabulary.words[tgt]) for src, tgt in word_pairs]
    aligner = Aligner(device=system.device)
    return _by_aligner(aligner, aligner.train(tokens, dictionary=dictionary), tokens)


def _by_translator(system: Translator, pairs: Bitext) -> list[Matrix]:
    src = system.language_pair.src_tokenizer.tokenize(pairs.src)
    tgt = system.language_pair.tgt_tokenizer.tokenize(pairs.tgt)
    tokens = Bitext(map(normalize, src), map(normalize, tgt))
    drawn = _by_word_model(system, tokens) if isinstance(system, WordSystem) else _by_table(system, tokens)
    if not system.pretokenized:
        for matrix in drawn:
            matrix.src = list(map(bare, matrix.src))
            matrix.tgt = list(map(bare, matrix.tgt))
    return drawn


def matrices(model: Model, pairs: Bitext) -> list[Matrix]:
    """Returns one matrix for each pair."""
    if isinstance(model, Aligner):
        return _by_aligner(model, model.align(pairs), pairs)
    if isinstance(model, PhraseAligner):
        return [
            Matrix(*pair.forms(), shades=dict.fromkeys(pair.links, 1.0), links=pair.links, phrases=pair.phrases)
            for pair in model.align(pairs)
        ]
    return _by_translator(model, pairs)
