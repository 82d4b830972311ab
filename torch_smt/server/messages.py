"""The requests and answers. Requests are checked against these classes, and the OpenAPI description is made of them."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from torch_smt.glossary.concordance import MAX_PHRASE_CHARACTERS
from torch_smt.server.settings import MAX_ALTERNATIVES, MAX_PIECE_CHARACTERS

_LONGEST_CODE = 60
_MOST_EXAMPLES = 100


def _checked_text(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("has half of a surrogate pair") from None
    if "\0" in text:
        raise ValueError("has a NUL character")
    return text


def _checked_side(text: str) -> str:
    if not text.strip():
        raise ValueError("is blank")
    return _checked_text(text)


Text = Annotated[str, AfterValidator(_checked_text)]
Side = Annotated[str, Field(min_length=1, max_length=MAX_PIECE_CHARACTERS), AfterValidator(_checked_side)]
Texts = Annotated[str, Field(min_length=1), AfterValidator(_checked_text)] | Annotated[list[Text], Field(min_length=1)]
Sides = Side | Annotated[list[Side], Field(min_length=1)]
Code = Annotated[str, Field(min_length=1, max_length=_LONGEST_CODE, description="A language code, such as `fr`.")]
Span = tuple[int, int]
Links = Annotated[list[tuple[int, int]], Field(description="A src token's place and a tgt token's, from 0.")]


class Keyed(BaseModel):
    api_key: str | None = Field(None, description="Needed if the server has one, unless a header gives it.")


class Directed(Keyed):
    source: Code
    target: Code


class TranslateRequest(Keyed):
    q: Texts = Field(description="A text, or a list of them.")
    source: Code = Field(description="A language code, or `auto`.")
    target: Code
    format: Literal["text", "html"] = "text"
    alternatives: int = Field(0, le=MAX_ALTERNATIVES, description="How many other translations to give at most.")
    details: bool = Field(False, description="Also give each translation's confidence, problems and links.")

    @field_validator("format", mode="before")
    @classmethod
    def _empty_is_text(cls, given: object) -> object:
        return given or "text"


class DetectRequest(Keyed):
    q: Texts


class SuggestRequest(Directed):
    q: Side = Field(description="A src text.")
    s: Side = Field(description="Its right translation.")


class PairsRequest(Directed):
    q: Sides = Field(description="A src text, or a list of them.")
    s: Sides = Field(description="Its translation, or a list of as many.")


class ConcordanceRequest(Directed):
    q: Annotated[str, Field(min_length=1, max_length=MAX_PHRASE_CHARACTERS), AfterValidator(_checked_side)]
    side: Literal["src", "tgt", "both"] = Field("both", description="Where to look for the phrase.")
    examples: int = Field(3, ge=0, le=_MOST_EXAMPLES, description="Sentence pairs to give for each rendering.")


class ApyRequest(BaseModel):
    q: Text
    langpair: str = Field(max_length=2 * _LONGEST_CODE, description="Two language codes, as in `fra|eng`.")
    markUnknown: str = Field("yes", description="`yes`, `true` or `1` puts a star before each untranslated word.")
    format: Literal["txt", "html", "html-noent"] = "txt"
    key: str | None = Field(None, description="The API key.")


class Answer(BaseModel):
    model_config = ConfigDict(extra="forbid", from_attributes=True)


class Problem(Answer):
    kind: str
    side: Literal["src", "tgt"]
    start: int = Field(description="Its first character in that side's text, counted in code points from 0.")
    end: int
    message: str


class Segment(Answer):
    """What the system was given and gave. A text is one segment, unless it is HTML or has over 5,000 characters."""

    src: str
    tgt: str
    confidence: float = Field(description="From 0 to 1. It ranks one system's translations, and is no probability.")
    isExactMatch: bool = Field(description="Whether a person has approved just this.")
    problems: list[Problem]
    srcTokens: list[str]
    tgtTokens: list[str]
    links: Links


class Detected(Answer):
    language: str
    confidence: float = Field(description="From 0 to 100.")


class OneTranslation(Answer):
    translatedText: str
    detectedLanguage: Detected | None = Field(None, description="If `source` was `auto`.")
    alternatives: list[str] | None = None
    details: list[Segment] | None = None


class Translations(Answer):
    """The answer to a list of texts. Each field has an item for each text."""

    translatedText: list[str]
    detectedLanguage: list[Detected] | None = None
    alternatives: list[list[str]] | None = None
    details: list[list[Segment]] | None = None


class Language(Answer):
    code: str
    name: str
    targets: list[str]


class Success(Answer):
    success: Literal[True]


class Health(Answer):
    status: Literal["ok"]


class Alignment(Answer):
    srcTokens: list[str]
    tgtTokens: list[str]
    srcSpans: list[Span] = Field(description="Each token's start and end, in code points from 0.")
    tgtSpans: list[Span]
    links: Links
    probabilities: list[float] = Field(description="One for each link.")


class Alignments(Answer):
    alignments: list[Alignment] = Field(description="One for each pair.")


class Check(Answer):
    doubt: float = Field(description="0 if nothing was found. From 1 up the pair is most likely wrong.")
    problems: list[Problem] = Field(description="The worst first.")


class Checks(Answer):
    checks: list[Check] = Field(description="One for each pair.")


class Example(Answer):
    src: str
    tgt: str
    srcSpan: Span | None = Field(description="Where the phrase or its rendering stands, if one was found.")
    tgtSpan: Span | None
    file: str
    line: int


class Rendering(Answer):
    src: str
    tgt: str
    side: Literal["src", "tgt"] = Field(description="Where the phrase was found.")
    count: int = Field(description="How many of the places that were read have this rendering.")
    read: int
    occurrences: int
    examples: list[Example]


class Renderings(Answer):
    renderings: list[Rendering] = Field(description="The commonest first.")


class ApyText(Answer):
    translatedText: str


class ApyPair(Answer):
    sourceLanguage: str
    targetLanguage: str


class ApyAnswer(Answer):
    responseDetails: None = None
    responseStatus: Literal[200] = 200


class ApyTranslation(ApyAnswer):
    responseData: ApyText


class ApyPairs(ApyAnswer):
    responseData: list[ApyPair]


class Error(Answer):
    """LibreTranslate's error, which our own paths use too."""

    error: str


class ApyError(Answer):
    status: Literal["error"]
    code: int
    message: str
    explanation: str


class EitherError(Error, ApyError):
    """For a POST to `/translate` that was refused before it showed its protocol."""
