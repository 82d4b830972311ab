"""Lines, encodings, tokenisers, casing and vocabularies: the only layer that works on strings."""
