"""The word aligner behind other packages' interfaces. Each file needs its package, from the extra `adapters`."""
