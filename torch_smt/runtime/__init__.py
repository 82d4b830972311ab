"""The machine: errors, progress, files, settings, devices, memory, workers, checkpoints and the stage cache."""
