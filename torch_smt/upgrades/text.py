"""Format 5's changes to the tokenisers: every model gets the one `Tokenizer`, and the first text pipeline is data.

The first pipeline made the tokens of all models of formats 1 and 2, and of phrase aligners up to format 4. It learned
nothing but the case of words: one rule cut at apostrophes in every language, and tokens were kept as they were typed.
So that rule is stored with the tokeniser, the vocabularies are spelled again, and the style is read off the vocabulary.
"""

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch

from torch_smt.runtime.checkpoint import State
from torch_smt.tensors.lookup import split_keys
from torch_smt.text.casing import Truecaser
from torch_smt.text.pipeline.apostrophes import Apostrophes
from torch_smt.text.pipeline.elision import Bigrams, Elision
from torch_smt.text.pipeline.forms import plain_form
from torch_smt.text.pipeline.keyboard import Keyboard
from torch_smt.text.pipeline.letters import NO_MARKS
from torch_smt.text.pipeline.marks import QUOTES, mark_form
from torch_smt.text.pipeline.quantities import NumberHabits
from torch_smt.text.pipeline.style import Style
from torch_smt.text.pipeline.syntax import is_symbol
from torch_smt.text.pipeline.tokens import APOSTROPHES, SENTENCE_ENDS, TRAILING, fold
from torch_smt.text.tokenizer import Tokenizer
from torch_smt.text.vocabulary import RESERVED, Vocabulary
from torch_smt.text.words import GLUE, SPACE, UNSPACED, bare

_ENGLISH_ENDING = r"(?:s|t|d|m|re|ve|ll|S|T)(?![\p{L}\p{M}])"
_FIRST_RULE = "|".join(
    [
        rf"(?<=\p{{L}})'{_ENGLISH_ENDING}",  # the 's of dog's
        rf"(?:\p{{L}}\p{{M}}*){{1,2}}'(?!{_ENGLISH_ENDING})(?=\p{{L}})",  # the l' of l'eau
        r"[^']+",
        "'",
    ]
)
_FIRST_RULE_FOR_THE_TAGGER = rf"[^']+(?=[nN]'[tT](?!\p{{L}}))|(?<=[^'])[nN]'[tT](?!\p{{L}})|{_FIRST_RULE}"
"""The English tagger was given is n't for isn't."""
_MOST_BIGRAMS = 200_000
_COMMON_WORDS = 500


def _respelled(vocabulary: str, spell: Callable[[str], str]) -> str:
    """Returns a stored vocabulary in which the commonest of the words that are now spelled alike has that spelling.

    The ids stay as they are, so no table changes.
    """
    words = vocabulary.split("\n")
    places = {word: place for place, word in enumerate(words)}
    given = set()
    for place, word in enumerate(list(words)):
        spelling = spell(word)
        if not spelling or spelling in given:
            continue
        given.add(spelling)
        if spelling in places:  # a rarer word has it, and takes this one's old spelling so that all stay distinct
            words[places[spelling]] = word
        words[place] = spelling
    return "\n".join(words)


def _as_spelled_now(token: str) -> str:
    folded = fold(token)
    if folded in TRAILING and not UNSPACED.match(folded):
        return GLUE + folded
    return mark_form(token) or folded


def _bigrams(ngrams: State, words: Sequence[str]) -> Bigrams:
    """Returns a language model's pairs of words. Each counts once, since a model keeps no counts."""
    starts = ngrams["starts"]
    if len(starts) < 3:
        return {}
    nodes, seconds = split_keys(ngrams["keys"][starts[1] : starts[2]][:_MOST_BIGRAMS])
    # The node of a single word is its id plus 1.
    return {(fold(words[node - 1]), fold(words[second])): 1 for node, second in zip(nodes.tolist(), seconds.tolist())}


def _typed_marks(words: Sequence[str], is_unspaced: bool) -> dict[str, str]:
    """Returns the commonest way to type each bracket and quotation mark. One with no GLUE had a space inside it."""
    marks: dict[str, str] = {}
    for word in words:
        form = mark_form(word)
        if form and "‘" not in word:
            space = "" if GLUE in word or is_unspaced or UNSPACED.match(word) else " "
            marks.setdefault(form, bare(word) + space if form.endswith(GLUE) else space + bare(word))
    return marks


def _style_of(words: Sequence[str], bigrams: Bigrams) -> Style:
    """Reads a style off a vocabulary whose tokens are as they were typed, commonest first."""
    is_unspaced = 2 * sum(bool(UNSPACED.match(word)) for word in words[:200]) > len(words[:200])
    has_many_spaces = SPACE in words[: RESERVED + 10]
    apostrophes = (letter for word in words if any(map(str.isalpha, word)) for letter in word if letter in APOSTROPHES)
    punctuation: dict[str, str] = {}  # the commonest token for each mark
    for word in words:
        if fold(word).removeprefix(GLUE) in TRAILING and not UNSPACED.match(word):
            punctuation.setdefault(fold(bare(word)), word)
    return Style(
        marks=_typed_marks(words, is_unspaced),
        apostrophe=next(apostrophes, "'"),
        ellipsis=bare(punctuation.get("...", "...")),
        space_before={mark: " " for mark, word in punctuation.items() if GLUE not in word and not is_unspaced},
        spaces_latin=has_many_spaces,
        spaces_digits=has_many_spaces,
        quotes_a_line=float(any(mark_form(word) in QUOTES for word in words[:200])),
        stops_a_line=float(any(bare(word) in SENTENCE_ENDS for word in words[:50])),
        elision=Elision.learn(bigrams),
    )


def _apostrophes(learned: State | None, rule: str = _FIRST_RULE) -> State:
    return {**learned, "opening": [], "pattern": ""} if learned else Apostrophes(pattern=rule).state()


def _symbol_ranks(words: Sequence[str]) -> dict[str, int]:
    """Returns the rank of each token that is one symbol."""
    return {word: rank for rank, word in enumerate(words) if len(bare(word)) == 1 and is_symbol(bare(word))}


def _prose_signs(words: Sequence[str], other_words: Sequence[str]) -> list[str]:
    """Returns the names of the signs that a language has as prose: they are common in it, and far less in the other.

    A unit that the models have seen is prose too, since they have learned how to translate it.
    """
    other_ranks = _symbol_ranks(other_words)
    names = {"[WORD]", "[word]"} if f"[{GLUE}" in words[:_COMMON_WORDS] else set()
    for token, rank in _symbol_ranks(words).items():
        symbol = bare(token)
        if symbol in "%‰#№" or unicodedata.category(symbol) == "Sc":
            names.add(f"1{symbol}")
        if rank < _COMMON_WORDS and other_ranks.get(token, math.inf) > 5 * rank:
            names.add(("a" if token.startswith(GLUE) else " ") + symbol + ("a" if token.endswith(GLUE) else " "))
    return sorted(names)


def _learn_prose(content: State, name: str, vocabulary_name: str, other_name: str) -> None:
    words = content[vocabulary_name].split("\n")
    other_words = content[other_name].split("\n")
    # In a tiny vocabulary every symbol has a high rank.
    content[name]["prose"] = _prose_signs(words, other_words) if len(words) > 2 * _COMMON_WORDS else []
    content[name]["numbers"] = NumberHabits().state()


def _upgrade_tokenizer(content: State, name: str, vocabulary_name: str, ngrams: State | None = None) -> None:
    """Converts a translator's tokeniser or that of trees, with the vocabulary that goes with it."""
    tokenizer = content[name]
    is_first_pipeline = tokenizer.pop("pipeline") == 1
    tokenizer["marks_every_space"] = is_first_pipeline
    tokenizer["apostrophes"] = _apostrophes(tokenizer["apostrophes"])
    tokenizer["style"] = tokenizer["style"] or Style().state()
    tokenizer["keyboard"] = Keyboard().state()
    tokenizer["letters"] = NO_MARKS.state()
    if tokenizer["casing"] is None:
        return
    tokenizer["casing"].setdefault("inside", 0)
    if is_first_pipeline:
        words = Vocabulary.from_state(content[vocabulary_name]).words
        tokenizer["style"] = _style_of(words, _bigrams(ngrams, words) if ngrams else {}).state()
        content[vocabulary_name] = _respelled(content[vocabulary_name], _as_spelled_now)


def _aligners_tokenizer(old: State, rule: str = _FIRST_RULE) -> State:
    """Returns a `Tokenizer`'s state for that of the class that aligners used to have."""
    if not old["raw"]:
        return Tokenizer().state()
    tokenizer = Tokenizer(Truecaser(), only_unspaced=True)
    if old["morphemes"]:
        tokenizer = replace(tokenizer, morphemes="analysed")
    return {**tokenizer.state(), "subwords": old["subwords"], "apostrophes": _apostrophes(old["apostrophes"], rule)}


def _upgrade_aligner(content: State) -> None:
    for old, side in zip(content["tokenizers"], content["lexicon"]["sides"]):
        if old["raw"] and not old["apostrophes"]:
            side["words"] = _respelled(side["words"], plain_form)
    content["tokenizers"] = [_aligners_tokenizer(old) for old in content["tokenizers"]]


def _upgrade_phrase_aligner(content: State) -> None:
    for language in content["languages"]:
        analyzer = language["analyzer"]
        rule = _FIRST_RULE_FOR_THE_TAGGER if analyzer["kind"] == "english" else _FIRST_RULE
        analyzer["tokenizer"] = _aligners_tokenizer(analyzer["tokenizer"], rule)
        language["words"] = _respelled(language["words"], plain_form)
    if content["linker"]:
        for side in content["linker"]["lexicon"]["sides"]:
            side["words"] = _respelled(side["words"], plain_form)


def keep_cuts(content: State | list[object] | tuple[object, ...]) -> None:
    """Marks each model of word pieces, in a tokeniser or in an aligner's view, as one that knows no graphemes."""
    if isinstance(content, dict) and isinstance(content.get("subwords"), torch.Tensor):
        content["subwords"] = {"model": content["subwords"], "clusters": None}
    values = content.values() if isinstance(content, dict) else content
    for value in values:
        if isinstance(value, dict | list | tuple):
            keep_cuts(value)


def to_one_tokenizer(content: State) -> None:
    kind = content["kind"]
    if kind in ("phrase", "word", "locution"):
        _upgrade_tokenizer(content, "src_tokenizer", "src_vocabulary")
        _upgrade_tokenizer(content, "tgt_tokenizer", "tgt_vocabulary", content["ngrams"])
        _learn_prose(content, "src_tokenizer", "src_vocabulary", "tgt_vocabulary")
        _learn_prose(content, "tgt_tokenizer", "tgt_vocabulary", "src_vocabulary")
    elif kind == "contextual glossary":
        _upgrade_tokenizer(content, "tokenizer", "src")
        _learn_prose(content, "tokenizer", "src", "tgt")
    elif kind == "aligner":
        _upgrade_aligner(content)
    elif kind == "phrase aligner":
        _upgrade_phrase_aligner(content)
