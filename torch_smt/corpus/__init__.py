"""Bitexts, their ids, and length-bucketed batches."""
