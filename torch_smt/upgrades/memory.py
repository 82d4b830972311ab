"""Before format 5, a memory kept the forms of a plural without the rule that says what numbers each serves."""

import json

import torch

from torch_smt.formats.plurals import implied_rules
from torch_smt.runtime.checkpoint import State
from torch_smt.text.language_tags import declared_tag


def add_plural_rules(content: State) -> None:
    """Makes the languages BCP 47 tags, and gives each plural the rule that its language and its forms imply."""
    if "language_codes" not in content:
        return
    content["language_codes"] = tuple(map(declared_tag, content["language_codes"]))
    memory = content.get("memory")
    if not memory:
        return
    lines = bytearray()
    for line in memory["lines"].cpu().numpy().tobytes().splitlines():
        fields = json.loads(line)
        rules = implied_rules(content["language_codes"][1], len(fields[4])) if fields[4] else []
        lines += json.dumps([*fields, *rules[:1]], ensure_ascii=False).encode() + b"\n"
    memory["lines"] = torch.frombuffer(lines, dtype=torch.uint8)
