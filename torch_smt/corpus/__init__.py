"""Bitexts, their ids, batches and shards, and the runner of a pass over them."""
