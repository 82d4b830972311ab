"""Sentence alignment: from pairs of documents to a parallel corpus."""
