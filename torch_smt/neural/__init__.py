"""The phrase system's networks, and their training."""
