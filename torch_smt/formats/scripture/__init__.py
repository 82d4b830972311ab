"""Books of Scripture in USFM, and Paratext projects. `projects` works without the extra `usfm`; the others need it."""
