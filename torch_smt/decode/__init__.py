"""Beam search, the options and features that it searches over, bag translation and tuning."""
