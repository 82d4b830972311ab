"""Checks that a translation says what its src says. They serve `translate`, `check` and `clean`."""
