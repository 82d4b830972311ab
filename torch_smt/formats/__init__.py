"""Users' files: tables, TMX, XLIFF, PO, word lists and links."""
