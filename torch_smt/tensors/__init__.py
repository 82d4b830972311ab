"""Ragged rows, sparse tables, grouping and bit packing."""
