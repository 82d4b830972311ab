"""The optional parts of the phrase model. Each is one module here, and one line of `registry.py`."""
