"""The batched beam search, and the options that it searches over."""
