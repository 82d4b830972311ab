"""What a memory or catalogue holds of a pair, besides its two plain lines."""

import json
from collections.abc import Sequence
from typing import NamedTuple


class Original(NamedTuple):
    context: str = ""
    spellings: Sequence[Sequence[str]] = ()  # (src, tgt) with their white space and codes, the most exact first
    forms: Sequence[str] = ()  # all the translations of a plural
    is_approved: bool = True

    def packed(self) -> str:
        """One line, so that a big memory's can spill to disk. It is empty if there is nothing to say."""
        return json.dumps(self, ensure_ascii=False) if any(self[:3]) or not self.is_approved else ""

    @classmethod
    def unpacked(cls, line: str) -> "Original":
        return cls(*json.loads(line)) if line else cls()

    def swapped(self) -> "Original":
        return self._replace(spellings=[pair[::-1] for pair in self.spellings], forms=())


def unbroken(text: str) -> str:
    """With a space for each line break and the blanks around it."""
    return " ".join(filter(None, (part.strip(" \t") for part in text.replace("\r", "\n").split("\n"))))
