"""Holding each input against the other inputs, or against a system, before anything is learned from it.

A file in the other direction, or in a third language, would give a bad system with no error. Each check reads a
sample of fixed size, and speaks only when the evidence is plain.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.documents.document import Document
from torch_smt.formats.languages import OtherLanguage
from torch_smt.formats.pair import Languages
from torch_smt.formats.text_files import text_pairs
from torch_smt.runtime.errors import IF_IT_IS_RIGHT, SmtError
from torch_smt.runtime.files import plain_suffix
from torch_smt.runtime.progress import log
from torch_smt.systems.language_pair import LanguagePair
from torch_smt.systems.line_shifts import check_dev_in_step, check_in_step
from torch_smt.text.language_identity import other_language_of
from torch_smt.text.letter_model import FEWEST_WORDS_OF_A_LANGUAGE, LetterModel, words_of
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.unsplit import check_tokenized
from torch_smt.text.vocabulary import RESERVED, Vocabulary, sample_lines

SIDES = ("src", "tgt")

_SAMPLED_LINES = 300
_PAIRS_OF_A_DOCUMENT = 1000
_WORDS_OF_A_SYSTEM = 10_000
_FEWEST_WORDS_FOR_A_DIRECTION = 30

_NATS_FOR_A_VOTE = 2.0
_LEAST_SHARE_OF_VOTES = 0.85
_NATS_TO_TURN = 20.0
"""A text is the other way round if most of its lines fit better so, and all of them together by this much."""
_FEWEST_LINES_TO_TRANSLATE = 20
"""A few lines in the tgt language are no slip: someone is trying the system out."""

_FEWEST_WORDS_IN_A_SENTENCE = 4
_FEWEST_WORDS_TO_JUDGE = 12
_MOST_KNOWN_IN_A_THIRD_LANGUAGE = 0.1
_GAIN_OF_ANOTHER_SCRIPT = -0.9
_GAIN_OF_A_THIRD_LANGUAGE = 0.1
_GAIN_BEYOND_DOUBT = 0.35
_GAIN_OF_THE_SAME_LANGUAGE = 0.45


def _system_words(tokenizer: Tokenizer, vocabulary: Vocabulary) -> LetterModel:
    """The vocabulary may hold only the pieces of rarer words, which the truecaser has whole."""
    tokens = vocabulary.words[RESERVED : RESERVED + _WORDS_OF_A_SYSTEM]
    whole = list(tokenizer.casing.forms)[:_WORDS_OF_A_SYSTEM] if tokenizer.casing else []
    in_turn = chain.from_iterable(zip_longest(whole, tokens, fillvalue=""))
    return LetterModel(word for form in dict.fromkeys(in_turn) for word in words_of(form))


def _other(side: str) -> str:
    return "tgt" if side == "src" else "src"


def _sampled_words(lines: Sequence[str]) -> list[list[str]]:
    return [words_of(line) for line in dict.fromkeys(sample_lines(lines, _SAMPLED_LINES))]


def _own_words(corpus: Bitext) -> list[tuple[list[str], list[str]]]:
    """Returns the words of sampled pairs, without those that both sides of a pair have, such as names."""
    pairs = []
    sample = zip(sample_lines(corpus.src, _SAMPLED_LINES), sample_lines(corpus.tgt, _SAMPLED_LINES))
    for src, tgt in dict.fromkeys(sample):
        src_words = words_of(src)
        tgt_words = words_of(tgt)
        shared = set(src_words) & set(tgt_words)
        pairs.append(([w for w in src_words if w not in shared], [w for w in tgt_words if w not in shared]))
    return pairs


def _is_plain_majority(advantages: Sequence[float]) -> bool:
    """Tells whether the lines plainly favour the other reading. Each has its advantage for that reading, in nats."""
    votes = [advantage > 0 for advantage in advantages if abs(advantage) > _NATS_FOR_A_VOTE]
    return sum(advantages) > _NATS_TO_TURN and sum(votes) >= _LEAST_SHARE_OF_VOTES * len(votes) > 0


def _is_third_language(model: LetterModel, lines: Sequence[list[str]]) -> bool:
    """Tells whether these lines, as words, are plainly not in the model's language."""
    words = list(chain.from_iterable(lines))
    if len(model.words) < FEWEST_WORDS_OF_A_LANGUAGE or len(set(words)) < _FEWEST_WORDS_TO_JUDGE:
        return False
    if model.known_share(words) < _MOST_KNOWN_IN_A_THIRD_LANGUAGE and model.gain(words) < _GAIN_OF_ANOTHER_SCRIPT:
        return True
    # Within one script only sentences can be judged: a list of names or terms may look like anything.
    words = [word for line in lines if len(line) >= _FEWEST_WORDS_IN_A_SENTENCE for word in line]
    distinct = len(set(words))
    if distinct < _FEWEST_WORDS_TO_JUDGE:
        return False
    is_unknown = model.known_share(words) < _MOST_KNOWN_IN_A_THIRD_LANGUAGE
    return is_unknown and model.gain(words) < _GAIN_OF_A_THIRD_LANGUAGE - 1 / math.sqrt(distinct)


@dataclass(frozen=True)
class KnownLanguages:
    """The two languages of a system or a corpus, as its words show them.

    Attributes:
        name: what messages call the system or the corpus.
        tags: the languages that it declares.
    """

    name: str
    src: LetterModel
    tgt: LetterModel
    tags: Languages

    @classmethod
    def of_corpus(cls, corpus: Bitext, name: str) -> "KnownLanguages":
        src = LetterModel.of_lines(corpus.src)
        tgt = LetterModel.of_lines(corpus.tgt)
        return cls(name, src, tgt, corpus.languages)

    @classmethod
    def of_system(cls, languages: LanguagePair, tags: Languages) -> "KnownLanguages":
        src = _system_words(languages.src_tokenizer, languages.src_vocabulary)
        tgt = _system_words(languages.tgt_tokenizer, languages.tgt_vocabulary)
        return cls("the system", src, tgt, tags)

    def _model(self, side: str) -> LetterModel:
        return self.src if side == "src" else self.tgt

    def _preference_for_tgt(self, words: Sequence[str]) -> float:
        if min(len(self.src.words), len(self.tgt.words)) < _FEWEST_WORDS_FOR_A_DIRECTION:
            return 0.0
        return self.tgt.log_probability(words) - self.src.log_probability(words)

    def is_reversed(self, corpus: Bitext) -> bool:
        """Tells whether the corpus's src is plainly in the tgt language, and its tgt in the src language."""
        pairs = _own_words(corpus)
        src_advantages = [self._preference_for_tgt(src) for src, _ in pairs]
        tgt_advantages = [-self._preference_for_tgt(tgt) for _, tgt in pairs]
        are_both_better = sum(src_advantages) > 0 and sum(tgt_advantages) > 0
        return are_both_better and _is_plain_majority([a + b for a, b in zip(src_advantages, tgt_advantages)])

    def _is_in_the_other_language(self, side: str, lines: Sequence[list[str]]) -> bool:
        """Tells whether lines that are meant for one side, as words, are plainly in the other side's language."""
        words = list(chain.from_iterable(lines))
        if len(set(words)) < _FEWEST_WORDS_TO_JUDGE:
            return False
        if not self._model(_other(side)).gain(words) > _GAIN_BEYOND_DOUBT > self._model(side).gain(words):
            return False
        sign = 1 if side == "src" else -1
        return _is_plain_majority([sign * self._preference_for_tgt(line) for line in lines])

    def _check_words(self, side: str, lines: Sequence[list[str]], subject: str) -> None:
        if self._is_in_the_other_language(side, lines):
            raise OtherLanguage(f"{subject} is in the {_other(side)} language of {self.name}; {IF_IT_IS_RIGHT}")
        if _is_third_language(self._model(side), lines):
            examples = ", ".join(repr(word) for word in list(self._model(side).words)[:4])
            raise OtherLanguage(
                f"{subject} is not in the {side} language of {self.name}, which has words like {examples}; "
                f"{IF_IT_IS_RIGHT}"
            )

    def check_text(self, side: str, lines: Sequence[str], name: str) -> None:
        """Refuses a text that is meant to be in one side's language and is plainly not."""
        self._check_words(side, _sampled_words(lines), name)

    def check_not_translated(self, lines: Sequence[str], name: str) -> None:
        """Refuses lines to translate that are in the tgt language already. Any other language may pass through."""
        if self._is_in_the_other_language("src", _sampled_words(lines)):
            raise OtherLanguage(f"{name}: is in the language that the system translates into; {IF_IT_IS_RIGHT}")

    def check_tag(self, side: str, tag: str | None, lines: Sequence[str], name: str) -> None:
        """Refuses a file that declares a language for one side, if the words of that side are plainly another's.

        This serves where no tag is known to compare with. `lines` are what the file has in that language, if any.
        """
        if not tag or self.tags[SIDES.index(side)]:
            return
        model = self._model(side)
        words = [word for line in sample_lines(lines, _SAMPLED_LINES) for word in words_of(line)]
        if len(set(words)) >= FEWEST_WORDS_OF_A_LANGUAGE and model.gain(words) > _GAIN_OF_THE_SAME_LANGUAGE:
            return  # the file's own text settles it, which saves a second
        if found := other_language_of(model.words, tag):
            raise OtherLanguage(
                f"{name}: its {side} language is {tag}, but that of {self.name} seems to be {found}; "
                f"choose with --{side}-lang, or {IF_IT_IS_RIGHT}"
            )

    def check_languages(self, corpus: Bitext, name: str) -> None:
        """Refuses pairs with a side in a third language, or in the other side's."""
        pairs = _own_words(corpus)
        self._check_words("src", [src for src, _ in pairs], f"{name}: its src")
        self._check_words("tgt", [tgt for _, tgt in pairs], f"{name}: its tgt")
        self.check_tag("src", corpus.languages[0], corpus.src, name)
        self.check_tag("tgt", corpus.languages[1], corpus.tgt, name)

    def check_direction(self, corpus: Bitext, name: str) -> None:
        """Refuses pairs in the other direction."""
        if self.is_reversed(corpus):
            raise OtherLanguage(
                f"{name}: src and tgt seem to be swapped, judging by the words of {self.name}; {IF_IT_IS_RIGHT}"
            )

    def checked_pairs(self, corpus: Bitext) -> Bitext:
        """Returns the pairs in this direction, turned round if need be. It refuses a third language or a shift."""
        name = name_of(corpus, "the new pairs")
        _check_files_agree(corpus)
        check_in_step(corpus.src, corpus.tgt, name)
        if self.is_reversed(corpus):
            corpus = _turned(corpus, name, self.name, self.tags)
        self.check_languages(corpus, name)
        return corpus

    def checked_terms(self, terms: Bitext, name: str) -> Bitext:
        """Returns a word list in this direction. The other way round, none of its terms would ever be found."""
        if self.is_reversed(terms):
            terms = _turned(terms, name, self.name, self.tags)
        self.check_tag("src", terms.languages[0], terms.src, name)
        self.check_tag("tgt", terms.languages[1], terms.tgt, name)
        return terms

    def check_document(self, document: Document) -> None:
        """Refuses a file to fill in that declares other languages, or whose translations so far are in others."""
        layout = document.layout
        pairs = text_pairs(document.saved.blocks(), replace(layout, is_quiet=True), plain_suffix(layout.name))
        try:
            found = [pair.texts for pair in islice(pairs, _PAIRS_OF_A_DOCUMENT) if all(pair.texts)]
        except SmtError:  # such as a table of one column so far
            found = []
        done = Bitext.of(found, languages=layout.languages)
        self.check_direction(done, layout.name)
        self.check_languages(done, layout.name)

    def check_dev(self, dev: Bitext) -> None:
        """Refuses a dev set that is swapped or in a third language, or whose lengths show a shift."""
        name = _dev_name(dev)
        self.check_direction(dev, name)
        self.check_languages(dev, name)
        check_in_step(dev.src, dev.tgt, name)


def check_text_to_translate(lines: Sequence[str], name: str, languages: LanguagePair) -> None:
    """Refuses raw text for a system of tokenised text, and text in the language that the system translates into."""
    if languages.src_tokenizer.pretokenized:
        check_tokenized(lines, languages.src_vocabulary, name, "--no-check-inputs")
    if len(lines) >= _FEWEST_LINES_TO_TRANSLATE:
        KnownLanguages.of_system(languages, (None, None)).check_not_translated(lines, name)


def _dev_name(dev: Bitext) -> str:
    return f"the dev set {name_of(dev, '')}".strip()


def _turned(corpus: Bitext, name: str, leader: str, leaders_tags: Languages) -> Bitext:
    """Returns the corpus turned round. If its tags say that it has the leader's direction, one of the two is wrong."""
    if any(tag and tag == leaders for tag, leaders in zip(corpus.languages, leaders_tags)):
        raise OtherLanguage(f"{name}: src and tgt seem to be swapped against those of {leader}; {IF_IT_IS_RIGHT}")
    log.info(f"{name}: turned round, since it has the languages of {leader} in the other order")
    return corpus.swapped()


def _rows_by_file(corpus: Bitext) -> dict[str, range]:
    rows: dict[str, range] = {}
    end = 0
    for file, _, count in corpus.places.runs():
        start = rows[file].start if file in rows and rows[file].stop == end else end
        end += count
        rows[file] = range(start, end)
    return rows


def name_of(corpus: Bitext, otherwise: str) -> str:
    """Returns what messages call a corpus: its file, if it was read from one."""
    first, *others = _rows_by_file(corpus) or [""]
    return f"{first} and {len(others):,} more file(s)" if first and others else first or otherwise


def _check_files_agree(corpus: Bitext) -> None:
    """Refuses a corpus, such as a folder's, whose files are not all in the direction of the largest."""
    files = _rows_by_file(corpus)
    if len(files) < 2:
        return
    samples = {file: corpus[rows[:: len(rows) // _SAMPLED_LINES + 1]] for file, rows in files.items()}
    largest = max(files, key=lambda file: len(files[file]))
    known = KnownLanguages.of_corpus(samples.pop(largest), largest)
    for file, sample in samples.items():
        known.check_direction(sample, file)


def in_one_direction(corpora: Sequence[Bitext], leader: int = 0) -> list[Bitext]:
    """Returns the corpora in the direction of the one at `leader`, and refuses any that is in a third language."""
    if len(corpora) == 1:
        return list(corpora)
    names = [name_of(corpus, f"corpus {number}") for number, corpus in enumerate(corpora, 1)]

    # The largest corpus shows the two languages best, so the others are held against that one.
    largest = max(range(len(corpora)), key=lambda place: len(corpora[place]))
    known = KnownLanguages.of_corpus(corpora[largest], names[largest])
    are_reversed = [place != largest and known.is_reversed(corpus) for place, corpus in enumerate(corpora)]
    oriented = []
    for place, (corpus, name) in enumerate(zip(corpora, names)):
        if are_reversed[place] != are_reversed[leader]:
            corpus = _turned(corpus, name, names[leader], corpora[leader].languages)
        oriented.append(corpus)

    if are_reversed[leader]:
        known = KnownLanguages.of_corpus(oriented[largest], names[largest])
    for place, (corpus, name) in enumerate(zip(oriented, names)):
        if place != largest:
            known.check_languages(corpus, name)
    return oriented


def checked_corpora(corpora: Sequence[Bitext], dev: Bitext | None, more_tgt: Sequence[Sequence[str]]) -> list[Bitext]:
    """Holds the inputs of a training against each other, and returns the corpora in the first one's direction.

    Args:
        more_tgt: the monolingual text, and then the dev set's other references.
    """
    for number, corpus in enumerate(corpora, 1):
        _check_files_agree(corpus)
        check_in_step(corpus.src, corpus.tgt, name_of(corpus, f"corpus {number}"))
    corpora = in_one_direction(corpora)
    if dev is None and not any(more_tgt):
        return corpora

    largest = max(corpora, key=len)
    known = KnownLanguages.of_corpus(largest, "the corpus")
    for number, lines in enumerate(more_tgt, 1):
        known.check_text("tgt", lines, "the monolingual text" if number == 1 else f"reference {number}")
    if dev is not None:
        known.check_dev(dev)
        check_dev_in_step(dev, largest, _dev_name(dev))
    return corpora
