"""From what the user names to a `Burst`. Private to the package."""
