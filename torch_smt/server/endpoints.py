"""What each path answers, given a request that has been read and checked."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch_smt.runtime.errors import SmtError, require
from torch_smt.server import messages
from torch_smt.server.checkpoints import ServedSystem
from torch_smt.server.languages import Guess, apertium_codes, english_name, listed_directions, serves, tag_of
from torch_smt.server.service import Service
from torch_smt.server.settings import Limits
from torch_smt.server.texts import RequestedText

_WEBLATE_TRIAL = (["test"], "en", "de")
"""Weblate sends this when a service is set up, whatever its languages, and refuses the service if it gets an error."""


def _detected(guess: Guess) -> messages.Detected:
    return messages.Detected(language=guess.language, confidence=guess.percent)


def _translations(
    request: messages.TranslateRequest, requested: Sequence[RequestedText], guesses: Sequence[Guess]
) -> messages.OneTranslation | messages.Translations:
    """A field is there only if it was asked for, and is a list if `q` was."""
    columns: dict[str, Any] = {"translatedText": [text.translation() for text in requested]}
    if guesses:
        columns["detectedLanguage"] = list(map(_detected, guesses))
    if request.alternatives > 0:
        columns["alternatives"] = [text.alternatives() for text in requested]
    if request.details:
        columns["details"] = [text.segments() for text in requested]
    if isinstance(request.q, list):
        return messages.Translations(**columns)
    return messages.OneTranslation(**{name: column[0] for name, column in columns.items()})


@dataclass(frozen=True)
class Endpoints:
    service: Service
    limits: Limits

    def _listed(self, texts: str | list[str]) -> list[str]:
        listed = [texts] if isinstance(texts, str) else texts
        limit = self.limits.max_texts
        require(len(listed) <= limit, f"Invalid request: request ({len(listed)}) exceeds text limit ({limit})")
        return listed

    # LibreTranslate

    def languages(self) -> list[messages.Language]:
        """A language that is only translated into is listed too, since Weblate looks for both of a pair's codes."""
        targets = defaultdict(list)
        for src, tgt in listed_directions(self.service.systems):
            targets[src].append(tgt)
            targets.setdefault(tgt, [])
        return [messages.Language(code=tag, name=english_name(tag), targets=targets[tag]) for tag in sorted(targets)]

    def _system_unless_same(self, source: str, target: str, is_guess: bool) -> ServedSystem | None:
        """Returns None for a text that is in the target language already, which LibreTranslate gives back as it is."""
        if served := self.service.find(source, target):
            return served
        self.service.check_language(source)
        # A guess cannot tell two varieties of a language apart, but a client that names two wants a translation.
        is_same = serves(source, tag_of(target)) if is_guess else tag_of(source) == tag_of(target)
        return None if is_same else self.service.system_for(source, target)

    async def translate(self, request: messages.TranslateRequest) -> messages.OneTranslation | messages.Translations:
        texts = self._listed(request.q)
        target = request.target
        if (request.q, request.source, target) == _WEBLATE_TRIAL and not self.service.find(request.source, target):
            return messages.Translations(translatedText=texts)

        is_html = request.format == "html"
        guesses = []
        sources = [request.source] * len(texts)
        if request.source.lower() == "auto":
            guesses = [ranked[0] for ranked in await self.service.detect(texts, target, is_html)]
            sources = [guess.language for guess in guesses]
        systems = {source: self._system_unless_same(source, target, bool(guesses)) for source in dict.fromkeys(sources)}
        alternatives = max(0, request.alternatives)
        requested = await self.service.translate(texts, [systems[source] for source in sources], is_html, alternatives)
        return await self.service.aside_if_long(texts, partial(_translations, request, requested, guesses))

    async def detect(self, request: messages.DetectRequest) -> list[messages.Detected]:
        """A list is taken as one text."""
        ((best, *others),) = await self.service.detect([" ".join(self._listed(request.q))])
        return [_detected(guess) for guess in (best, *(guess for guess in others if guess.percent >= 1))]

    async def suggest(self, request: messages.SuggestRequest) -> messages.Success:
        await self.service.learn(self.service.system_for(request.source, request.target), request.q, request.s)
        return messages.Success(success=True)

    # Apertium's APY

    def apy_pairs(self) -> messages.ApyPairs:
        """APY lists the short codes only on request. Weblate never asks, and knows few of the long ones."""
        codes = [(apertium_codes(src), apertium_codes(tgt)) for src, tgt in listed_directions(self.service.systems)]
        pairs = dict.fromkeys(pair for src_codes, tgt_codes in codes for pair in zip(src_codes, tgt_codes))
        listed = [messages.ApyPair(sourceLanguage=src, targetLanguage=tgt) for src, tgt in pairs]
        return messages.ApyPairs(responseData=listed, responseDetails=None, responseStatus=200)

    async def apy_translate(self, request: messages.ApyRequest) -> messages.ApyTranslation:
        codes = request.langpair.split("|")
        require(len(codes) == 2, "That pair is invalid, use e.g. eng|spa")
        served = self.service.find(*codes)
        if not served:
            raise SmtError("That pair is not installed")
        (requested,) = await self.service.translate([request.q], [served], is_html=request.format != "txt")
        marks_unknown = request.markUnknown.lower() in ("yes", "true", "1")
        write = partial(requested.starred_translation, served.latest) if marks_unknown else requested.translation
        text = messages.ApyText(translatedText=await self.service.aside_if_long([request.q], write))
        return messages.ApyTranslation(responseData=text, responseDetails=None, responseStatus=200)

    # Our own

    def _pairs(self, request: messages.PairsRequest) -> tuple[list[str], list[str]]:
        src = self._listed(request.q)
        tgt = self._listed(request.s)
        require(len(src) == len(tgt), f"Invalid request: q has {len(src)} text(s), but s has {len(tgt)}")
        return src, tgt

    async def align(self, request: messages.PairsRequest) -> messages.Alignments:
        analyst = self.service.analysts[self.service.system_for(request.source, request.target)]
        return await self.service.aside(analyst.align, *self._pairs(request))

    async def check(self, request: messages.PairsRequest) -> messages.Checks:
        analyst = self.service.analysts[self.service.system_for(request.source, request.target)]
        return await self.service.aside(analyst.check, *self._pairs(request))

    async def concordance(self, request: messages.ConcordanceRequest) -> messages.Renderings:
        analyst = self.service.analysts[self.service.system_for(request.source, request.target)]
        return await self.service.aside(analyst.look_up, request.q, request.side, request.examples)
