"""The parts of the log-linear models."""
