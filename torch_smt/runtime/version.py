"""The release's number, which a bare checkout knows too."""

__version__ = "0.2.0"
