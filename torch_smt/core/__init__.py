"""Devices, ragged tensors, key lookup, files, errors and progress."""
