"""What a network reads: a window of src words, and a history of tgt words."""

from torch_smt.text.vocabulary import START

REACH = 5
WINDOW = 2 * REACH + 1
HISTORY = 4
TOKEN_BITS = 15
"""A history is one integer, its latest token lowest. PAD in it stands for a word that is not known yet."""
assert TOKEN_BITS * HISTORY < 63
TOKEN_MASK = 2**TOKEN_BITS - 1
HISTORY_MASK = 2 ** (TOKEN_BITS * HISTORY) - 1
OPENING_HISTORY = sum(START << TOKEN_BITS * place for place in range(HISTORY))
