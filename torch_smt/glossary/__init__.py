"""Glossaries, fixed locutions and the choice of a translation by context (Brown et al. 1988)."""
