"""Phrase pairs: extracting, scoring, storing, and Moses's table formats."""
