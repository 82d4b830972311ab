"""Text that was prepared for IRSTLM or SRILM, with `<s>` and `</s>` round every line."""

import re
from collections.abc import Sequence

from torch_smt.text.packed import PackedLines

_MARKED = re.compile(r"\s*<s>(?!\S)(.*)(?<!\S)</s>\s*", re.DOTALL)


def without_sentence_marks(lines: Sequence[str]) -> Sequence[str]:
    """Returns the lines without those marks if every line has them, since a model adds its own.

    Anywhere else `<s>` and `</s>` are ordinary words.
    """
    if not len(lines) or not all(_MARKED.fullmatch(line) for line in lines if line.strip()):
        return lines
    return PackedLines(_MARKED.sub(r"\1", line).replace("\n", " ").strip(" \t") for line in lines)
