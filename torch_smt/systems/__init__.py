"""Whole translators: training, loading and translating."""
