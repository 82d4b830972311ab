"""The phrase aligner of Shin, Han and Choi (1996)."""
