"""Planned transforms, and the compiled loops between them."""
