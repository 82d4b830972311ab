"""The work behind the requests, whatever their protocol.

The event loop only reads requests and writes answers. One thread translates, in batches. Each system has a thread that
learns its corrections, and a few more do the other slow work, so that neither holds translations up.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from torch_smt.corpus.bitext import Bitext
from torch_smt.formats.documents.document import Gap
from torch_smt.glossary.concordance import Concordance
from torch_smt.runtime.device import job_of, release_freed_memory
from torch_smt.runtime.errors import SmtError, require
from torch_smt.server.analysis import Analyst
from torch_smt.server.batching import Batcher
from torch_smt.server.checkpoints import ServedSystem, trial_pair
from torch_smt.server.html_passages import html_passage
from torch_smt.server.languages import Direction, Guess, guess_languages, nearest_direction, serves, tag_of
from torch_smt.server.passages import has_weblate_codes, with_stand_ins
from torch_smt.server.settings import MAX_PIECE_CHARACTERS, check_segments
from torch_smt.server.texts import Choices, RequestedText
from torch_smt.systems.translator import Translator
from torch_smt.text.letter_model import LetterModel
from torch_smt.text.unsplit import check_tokenized

T = TypeVar("T")

_BATCH_ON_A_CPU = 4000
_BATCH_ON_A_GPU = 60_000
"""In characters. A short request waits for the batch that has begun, and a GPU needs more to be kept busy."""
_CHARACTERS_OF_ANY_TEXT = 10
"""What a text costs however short it is."""
_ALTERNATIVES_AS_DEAR_AS_A_TEXT = 4
_CORRECTIONS_AT_ONCE = 1000
_SLOW_THREADS = 4


class Lane(ThreadPoolExecutor):
    """Threads whose work always uses the CPU kernels, which else would be loaded in the middle of a larger request."""

    def submit(self, work: Callable[..., T], /, *arguments: Any, **named: Any) -> Any:
        def with_kernels() -> T:
            with job_of(1, least=1):
                return work(*arguments, **named)

        return super().submit(with_kernels)


def _requested(texts: Sequence[str], system: Translator, is_html: bool) -> list[RequestedText]:
    """Cuts each text into its pieces, and stops as soon as there are too many."""
    requested = []
    segments = 0
    for text in texts:
        requested.append(RequestedText.of(text, system, is_html))
        segments += len(requested[-1].passage.pieces)
        check_segments(segments)
    return requested


def _translated(kind: tuple[ServedSystem, int], pieces: list[str]) -> list[Choices]:
    served, count = kind
    gaps = [Gap(number, piece) for number, piece in enumerate(pieces, 1)]
    lists = served.current().stream(gaps, count, None, None)
    return [Choices(found[0], [translation.text for translation in found]) for found in lists]


def _learned(served: ServedSystem, corrections: list[tuple[str, str]]) -> list[None]:
    served.learn(corrections)
    release_freed_memory()  # that of the system which was replaced
    return [None] * len(corrections)


class Service:
    """Its coroutines must all run in one event loop.

    Args:
        indexes: a concordance for some of the systems, in place of their memories.
        learns: whether corrections are taken.
        check_inputs: refuse a correction that seems swapped or in another language, and raw text for a system of
            tokenised text.
        lane: makes an executor of so many threads.

    Raises:
        SmtError: if two systems have the same languages.
    """

    def __init__(
        self,
        systems: Sequence[ServedSystem],
        indexes: Mapping[ServedSystem, Concordance] = {},
        *,
        learns: bool = False,
        check_inputs: bool = True,
        lane: Callable[[int], Executor] = Lane,
    ) -> None:
        self.systems: dict[Direction, ServedSystem] = {}
        for served in systems:
            first = self.systems.setdefault(served.direction, served)
            require(first is served, f"{first.path} and {served.path} both translate {' to '.join(served.direction)}")
        self.learns = learns
        self.analysts = {served: Analyst(served, indexes.get(served)) for served in systems}
        self._checks_inputs = check_inputs

        self._known = {served: served.latest.known_languages() for served in systems}
        self._letter_models: dict[str, list[LetterModel]] = {}
        for served, known in self._known.items():
            for tag, model in zip(served.direction, (known.src, known.tgt)):
                self._letter_models.setdefault(tag, []).append(model)

        self._translating = lane(1)
        self._slow_work = lane(_SLOW_THREADS)
        self._learning = {served: lane(1) for served in systems}
        is_on_a_gpu = all(served.latest.device.type == "cuda" for served in systems)
        self._translations = Batcher(
            _translated, _BATCH_ON_A_GPU if is_on_a_gpu else _BATCH_ON_A_CPU, self._translating
        )
        self._corrections = {
            served: Batcher(_learned, _CORRECTIONS_AT_ONCE, executor) for served, executor in self._learning.items()
        }

    def warm_up(self) -> None:
        """Does each kind of work once, in the thread that will do it."""
        for served, analyst in self.analysts.items():
            src, tgt = trial_pair(served.latest)
            for count in (1, 2):
                self._translating.submit(_translated, (served, count), [src, f"<b>{src}</b> %s"]).result()
            self._slow_work.submit(analyst.check, [src], [tgt]).result()
            if index := self._slow_work.submit(analyst.index).result():
                self._slow_work.submit(index.lookup, src.split()[0], side="both").result()
            if self.learns:
                self._learning[served].submit(served.rehearse_learning).result()

    def close(self) -> None:
        """Waits for the work that has begun."""
        for executor in (self._translating, self._slow_work, *self._learning.values()):
            executor.shutdown()

    async def aside(self, work: Callable[..., T], *arguments: Any) -> T:
        """Does slow work outside the event loop."""
        return await asyncio.get_running_loop().run_in_executor(self._slow_work, partial(work, *arguments))

    async def aside_if_long(self, texts: Sequence[str], work: Callable[[], T]) -> T:
        """Work on a short text is done sooner than another thread could begin it."""
        return await self.aside(work) if sum(map(len, texts)) + len(texts) > MAX_PIECE_CHARACTERS else work()

    def check_language(self, code: str) -> None:
        require(any(serves(tag, tag_of(code)) for tag in self._letter_models), f"{code} is not supported")

    def find(self, source: str, target: str) -> ServedSystem | None:
        if served := self.systems.get((source, target)):
            return served
        direction = nearest_direction(tag_of(source), tag_of(target), self.systems)
        return self.systems[direction] if direction else None

    def system_for(self, source: str, target: str) -> ServedSystem:
        """Returns the system for a client's two codes, or raises an `SmtError` in LibreTranslate's words."""
        if served := self.find(source, target):
            return served
        self.check_language(source)
        self.check_language(target)
        raise SmtError(f"{target} is not available as a target language from {source}")

    async def detect(self, texts: Sequence[str], target: str | None = None, is_html: bool = False) -> list[list[Guess]]:
        """Ranks the loaded languages for each text. Those that can be translated to the target are favoured."""
        sources = {src for src, tgt in self.systems if target is None or serves(tgt, tag_of(target))}

        def guesses() -> list[list[Guess]]:
            wordings = [" ".join(html_passage(text).pieces) for text in texts] if is_html else texts
            return guess_languages(list(map(with_stand_ins, wordings)), self._letter_models, sources)

        return await self.aside_if_long(texts, guesses)

    async def translate(
        self, texts: Sequence[str], systems: Sequence[ServedSystem | None], is_html: bool, alternatives: int = 0
    ) -> list[RequestedText]:
        """Returns each text with its translations, by its own system. One that has none stays as it is."""
        rows_by_system = defaultdict(list)
        for row, served in enumerate(systems):
            if served:
                rows_by_system[served].append(row)
        requested: dict[int, RequestedText] = {}
        for served, rows in rows_by_system.items():
            own_texts = [texts[row] for row in rows]
            requested.update(zip(rows, await self._translate_by(served, own_texts, is_html, alternatives)))
        return [requested.get(row) or RequestedText.unchanged(text) for row, text in enumerate(texts)]

    async def _translate_by(
        self, served: ServedSystem, texts: Sequence[str], is_html: bool, alternatives: int
    ) -> list[RequestedText]:
        # A batch looks for a changed checkpoint by itself, but HTML is held against the memory before that.
        system = await self.aside(served.current) if is_html and served.is_stale() else served.latest
        if system.pretokenized and self._checks_inputs:
            check_tokenized(texts, system.src_vocabulary, "q", "the server --no-check-inputs")
        requested = await self.aside_if_long(texts, partial(_requested, texts, system, is_html))

        pieces = [piece for text in requested for piece in text.passage.pieces]
        dearness = 1 + alternatives // _ALTERNATIVES_AS_DEAR_AS_A_TEXT
        sizes = [dearness * (len(piece) + _CHARACTERS_OF_ANY_TEXT) for piece in pieces]
        choices = iter(await self._translations.submit((served, 1 + alternatives), pieces, sizes))
        for text in requested:
            text.choices = [next(choices) for _ in text.passage.pieces]
        return requested

    async def learn(self, served: ServedSystem, src: str, tgt: str) -> None:
        """Returns when the correction is on the disk and in effect. Those that arrive together are saved together."""
        if self._checks_inputs:
            pair = Bitext([src], [tgt])
            self._known[served].check_direction(pair, "the correction")
            self._known[served].check_languages(pair, "the correction")
        if has_weblate_codes(src) and not served.latest.pretokenized:
            src = with_stand_ins(src)
            tgt = with_stand_ins(tgt)
        await self._corrections[served].submit(served, [(src, tgt)], [1])
