"""Word order: a bracketing grammar of straight and inverted nodes (Wu 1997), which puts src words in tgt order."""
