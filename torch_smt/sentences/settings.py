"""The choices of sentence alignment."""

METHODS = ("default", "moore", "length")
FORMATS = ("tsv", "text", "tmx", "beads", "ladder", "csv", "jsonl", "xliff", "bars")
