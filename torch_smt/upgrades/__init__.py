"""Converting the checkpoints of earlier releases, once, as they are loaded. No other package knows of them."""
