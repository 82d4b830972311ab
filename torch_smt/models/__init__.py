"""Word alignment models of P(src | tgt), one a file. The other direction is the same model on a swapped batch."""
