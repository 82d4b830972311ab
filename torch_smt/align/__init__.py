"""Word links: deciding them, symmetrising, formats, and the Aligner that users call."""
