"""The default word aligner: its model, training, links and formats."""
