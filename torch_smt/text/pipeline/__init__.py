"""Raw text to tokens and back, so that how a line is typed never changes its words.

`line.py` runs the steps in order, and `writing.py` undoes them around a translation.
"""
