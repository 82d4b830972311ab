"""Statistical machine translation on PyTorch tensors. `__init__.pyi` lists the public names."""

import lazy_loader

# Importing torch takes seconds, and `--help` should not wait for it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
