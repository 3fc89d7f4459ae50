"""JSON Schemas for pipeline files and for optics, diversity and r0 metadata, for editors and other programs.

``docs/make_reference.py`` writes them from the parameters that the input and the steps declare. The package checks
values against the same schemas, which it builds from those parameters, so it never reads these files. Besides the
standard keywords they have ``x-unit`` and ``x-range`` for a quantity written as text, and ``x-path`` for a value that
names files. Editors ignore these.
"""
