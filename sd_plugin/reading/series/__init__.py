"""The images of a series: where they are stored, in which order, and whether they belong together."""
