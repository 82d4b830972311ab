"""A user's word list, as training takes it: cleaned, held against the corpus, and turned into links for the aligner."""

from collections.abc import Mapping, Sequence

import regex

from torch_smt.align.lexicon import WordLinks
from torch_smt.corpus.bitext import Bitext
from torch_smt.corpus.encoding import EncodedCorpus
from torch_smt.formats.word_list import LINKS_PER_ENTRY, entry_links
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, require
from torch_smt.systems.parts.whole_words import count_words
from torch_smt.systems.translator import TextPairs
from torch_smt.text.pipeline.tokens import fold
from torch_smt.text.vocabulary import Vocabulary, normalize, split_tokens

_LONGEST_ENTRY = 100
_REMARK = regex.compile(r"(?<!\S)(?:\([^()]*\)|\[[^\[\]]*\])")
_BETWEEN_SENSES = regex.compile(r"[;,/，；、]")
_FEWEST_TO_SEEM_SWAPPED = 3


def _senses(cell: str) -> list[str]:
    """Returns the words or phrases in a cell such as `house, home (n.)`. A cell as long as a sentence has none."""
    if len(cell) > _LONGEST_ENTRY:
        return []
    text = normalize(fold(cell))
    if text.isalpha():
        return [text]
    senses = (" ".join(sense.split()) for sense in _BETWEEN_SENSES.split(_REMARK.sub("", text)))
    return [sense for sense in senses if sense[:1].isalpha() and not any(map(str.isdigit, sense))]


def _in_usual_case(words: Sequence[str], vocabulary: Vocabulary) -> Sequence[str]:
    """Puts a column into lower case if it gives a capital to ordinary words, as spreadsheets often do."""
    needlessly_capital = sum(word not in vocabulary and word.lower() in vocabulary for word in words)
    if needlessly_capital <= sum(word in vocabulary for word in words):
        return words
    return [word if word in vocabulary else word.lower() for word in words]


def cleaned_entries(dictionary: TextPairs, corpus: EncodedCorpus) -> Bitext:
    """Returns a distinct entry for each two senses of each row."""
    cells = Bitext.of(dictionary.items() if isinstance(dictionary, Mapping) else dictionary)
    rows = [(src, tgt) for left, right in cells for src in _senses(left) for tgt in _senses(right)]
    require(bool(rows), "the dictionary has no entry with words on both sides")
    src = _in_usual_case([src for src, _ in rows], corpus.src_vocabulary)
    tgt = _in_usual_case([tgt for _, tgt in rows], corpus.tgt_vocabulary)
    return Bitext.of(list(dict.fromkeys(zip(src, tgt))))


def check_direction(entries: Bitext, corpus: EncodedCorpus) -> None:
    """Refuses a list whose words are mostly on the corpus's other side."""
    src_words = count_words(corpus.pairs.src, corpus.src_vocabulary).keys()
    tgt_words = count_words(corpus.pairs.tgt, corpus.tgt_vocabulary).keys()
    left = {word.lower() for word in entries.src}
    right = {word.lower() for word in entries.tgt}
    only_src = src_words - tgt_words
    only_tgt = tgt_words - src_words
    in_place = len(left & only_src) + len(right & only_tgt)
    swapped = len(left & only_tgt) + len(right & only_src)
    require(
        swapped < _FEWEST_TO_SEEM_SWAPPED or swapped <= 2 * in_place,
        f"the dictionary seems swapped: {swapped:,} of its words are on the corpus's other side, and {in_place:,} on "
        f"their own. Give the src first, or --dictionary-columns 2,1; {IF_IT_IS_RIGHT}",
    )


def links_of_entries(entries: Bitext, corpus: EncodedCorpus) -> WordLinks:
    """Returns made-up links between the corpus's own tokens. Only an entry whose words it has can guide its links."""
    known = [
        {*count_words(text, vocabulary), *(word.lower() for word in vocabulary.words)}
        for text, vocabulary in ((corpus.pairs.src, corpus.src_vocabulary), (corpus.pairs.tgt, corpus.tgt_vocabulary))
    ]
    seen = [pair for pair in entries if all(words.issuperset(side.lower().split()) for side, words in zip(pair, known))]
    src = map(split_tokens, corpus.tokenize([src for src, _ in seen], "src"))
    tgt = map(split_tokens, corpus.tokenize([tgt for _, tgt in seen], "tgt"))
    return entry_links((own, other, LINKS_PER_ENTRY) for own, other in zip(src, tgt) if own and other)
