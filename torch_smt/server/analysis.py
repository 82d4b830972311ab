"""Links and checks for a client's pairs, and a concordance, all from what a system knows."""

import threading
import weakref
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain
from pathlib import PurePath

from torch_smt.align.alignments import Alignment
from torch_smt.align.lexicon import WordLinks
from torch_smt.align.settings import MAX_LENGTH
from torch_smt.checks.corpus import examine
from torch_smt.checks.linking import LinkedPairs, link_pairs
from torch_smt.corpus.bitext import Bitext
from torch_smt.glossary.concordance import Concordance, Hit
from torch_smt.runtime.errors import SmtError, require
from torch_smt.server import messages
from torch_smt.server.checkpoints import ServedSystem
from torch_smt.systems.checking import dictionary_of
from torch_smt.systems.memory import TranslationMemory
from torch_smt.systems.translator import Translator
from torch_smt.text.pipeline.forms import plain_form
from torch_smt.text.pipeline.tokens import Span
from torch_smt.text.vocabulary import split_tokens
from torch_smt.text.words import bare, touch_by_default


class _Dictionary:
    """The links that a system's table knows, by either of their words."""

    def __init__(self, system: Translator) -> None:
        self.system = weakref.ref(system)  # a system that has been replaced must not be kept alive
        self._links = list(dictionary_of(system))
        if not system.pretokenized:
            self._links = [(plain_form(bare(src)), plain_form(bare(tgt)), count) for src, tgt, count in self._links]
        self._rows_by_word: tuple[dict[str, list[int]], ...] = defaultdict(list), defaultdict(list)
        for row, (src, tgt, _) in enumerate(self._links):
            self._rows_by_word[0][src].append(row)
            self._rows_by_word[1][tgt].append(row)

    def links_of(self, src_lines: Sequence[list[str]], tgt_lines: Sequence[list[str]]) -> WordLinks:
        """Returns the links of the words in those tokenised lines. The others would only cost time."""
        rows: set[int] = set()
        for rows_by_word, lines in zip(self._rows_by_word, (src_lines, tgt_lines)):
            for word in set(chain.from_iterable(lines)):
                rows.update(rows_by_word.get(word, ()))
        return [self._links[row] for row in sorted(rows)]


def _whole_words(line: str, spans: Sequence[Span]) -> tuple[list[Span], list[int]]:
    """Joins the pieces that a system cuts rare words into. Returns the words' spans, and the word of each token."""
    words: list[Span] = []
    starts_a_word = []
    for start, end in spans:
        before = line[start - 1 : start]
        first = line[start : start + 1]
        touches = bool(words) and words[-1][1] == start
        continues = touches and before.isalpha() and first.isalpha() and not touch_by_default(before, first)
        words.append((words.pop()[0] if continues else start, end))
        starts_a_word.append(not continues)
    return words, [number - 1 for number in accumulate(map(int, starts_a_word))]


def _alignment_message(alignment: Alignment) -> messages.Alignment:
    src_spans, src_words = _whole_words(alignment.src, alignment.src_spans)
    tgt_spans, tgt_words = _whole_words(alignment.tgt, alignment.tgt_spans)
    probabilities: dict[tuple[int, int], float] = {}
    for (i, j), probability in zip(alignment.links, alignment.probabilities):
        link = src_words[i], tgt_words[j]
        probabilities[link] = max(probability, probabilities.get(link, 0.0))
    links = sorted(probabilities)
    return messages.Alignment(
        srcTokens=[alignment.src[start:end] for start, end in src_spans],
        tgtTokens=[alignment.tgt[start:end] for start, end in tgt_spans],
        srcSpans=src_spans,
        tgtSpans=tgt_spans,
        links=links,
        probabilities=[round(probabilities[link], 4) for link in links],
    )


def _example(hit: Hit) -> messages.Example:
    """A client is not told where on the server's machine a file lies."""
    name = PurePath(hit.file).name
    return messages.Example(
        src=hit.src, tgt=hit.tgt, srcSpan=hit.src_span, tgtSpan=hit.tgt_span, file=name, line=hit.line
    )


class Analyst:
    """Answers for one served system, and keeps what it derives until that changes. Any thread may call it.

    Args:
        index: to look phrases up in, in place of the system's memory.
    """

    def __init__(self, served: ServedSystem, index: Concordance | None = None) -> None:
        self._served = served
        self._given_index = index
        self._dictionary: _Dictionary | None = None
        self._indexing = threading.Lock()
        self._indexed: TranslationMemory | None = None
        self._index: Concordance | None = None

    def _linked(self, system: Translator, src: Sequence[str], tgt: Sequence[str]) -> LinkedPairs:
        """A checkpoint has no aligner. One learns from the pairs themselves, starting from the system's table."""
        dictionary = self._dictionary
        if dictionary is None or dictionary.system() is not system:
            dictionary = self._dictionary = _Dictionary(system)
        tokenizers = system.language_pair.src_tokenizer, system.language_pair.tgt_tokenizer
        sides = [[line.replace("\n", " ") for line in side] for side in (src, tgt)]
        forms = [list(map(split_tokens, own.plain_forms(side))) for own, side in zip(tokenizers, sides)]
        require(all(forms[0]) and all(forms[1]), "Invalid request: a text has only invisible characters")

        # It can link a pair that is too long to learn from, but must have one that is not. That one comes last.
        if all(max(map(len, pair)) > MAX_LENGTH for pair in zip(*forms)):
            sides = [[*side, "."] for side in sides]
        return link_pairs(
            Bitext(*sides), None, system.pretokenized, dictionary.links_of(*forms), system.device, tokenizers
        )

    def align(self, src: Sequence[str], tgt: Sequence[str]) -> messages.Alignments:
        pairs = self._linked(self._served.current(), src, tgt)
        return messages.Alignments(alignments=list(map(_alignment_message, pairs.alignments[: len(src)])))

    def check(self, src: Sequence[str], tgt: Sequence[str]) -> messages.Checks:
        system = self._served.current()
        findings = examine(self._linked(system, src, tgt), system.engine.checks)
        checks = [
            messages.Check(
                doubt=round(findings.doubt(row), 2),
                problems=[messages.Problem.model_validate(found.problem) for found in findings.worst_first(row)],
            )
            for row in range(len(src))
        ]
        return messages.Checks(checks=checks)

    def index(self) -> Concordance | None:
        """Returns the given index, or else one of the memory, which holds the only whole sentences that are shown."""
        if self._given_index is not None:
            return self._given_index
        with self._indexing:
            system = self._served.current()
            memory = system.engine.memory
            if memory != self._indexed:
                pairs = Bitext.of_pairs(memory.pairs())
                self._index = None
                if len(pairs):
                    self._index = Concordance.train(pairs, pretokenized=system.pretokenized, device=system.device)
                self._indexed = memory
            return self._index

    def look_up(self, phrase: str, side: str, examples: int) -> messages.Renderings:
        index = self.index()
        if index is None:
            raise SmtError("This system has no memory to look in, and was not given an index")
        renderings = [
            messages.Rendering(
                src=rendering.src,
                tgt=rendering.tgt,
                side="src" if rendering.side == "src" else "tgt",
                count=rendering.count,
                read=rendering.read,
                occurrences=rendering.occurrences,
                examples=list(map(_example, rendering.hits[:examples])),
            )
            for rendering in index.lookup(phrase, side=side)
        ]
        return messages.Renderings(renderings=renderings)
