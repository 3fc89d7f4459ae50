"""The steps of a series."""
