"""How a corpus is tokenised."""

from dataclasses import dataclass

from torch_smt.runtime.settings import Settings, setting

TOKENIZERS = ("auto", "words", "sentencepiece", "morphemes")


@dataclass(frozen=True, kw_only=True)
class EncodeSettings(Settings):
    """What `encode` can be told."""

    tokenizer: str = setting(
        "auto",
        "for raw text; auto takes morphemes for Korean and sentencepiece for unspaced scripts",
        choices=TOKENIZERS,
    )
    pieces: int = setting(8000, "most sentencepiece pieces in each language", low=10)
    src_pieces: int = setting(
        -1, "pieces to cut rare src words into; 0 keeps them whole, and -1 decides from the corpus", low=-1, high=30_000
    )
    tgt_pieces: int = setting(-1, "the same for tgt", low=-1, high=30_000)
    max_length: int = setting(100, "leave out pairs with more tokens on a side", low=1, high=200)
