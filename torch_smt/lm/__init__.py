"""N-gram language models: counting, smoothing, ARPA files and batched queries."""
