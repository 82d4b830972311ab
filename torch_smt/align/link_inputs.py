"""What the link rule reads of a cell, for its tensor code and its kernel."""

REACH = 2
IN_LINE = ((1, 0), (-1, 0), (0, 1), (0, -1), (2, 0), (-2, 0), (0, 2), (0, -2))
NEIGHBORS = (*IN_LINE, (1, 1), (-1, -1), (1, -1), (-1, 1))
CELL_INPUTS = 4 + len(NEIGHBORS)
WORD_INPUTS = 13
LIKELY_ITSELF, LIKELY_NEIGHBOR = 0.01, 0.3
"""A cell is a candidate if its own mean posterior, or that of a neighbour in line, reaches these."""
