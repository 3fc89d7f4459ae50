"""Other programs' ways to start a restoration. Private to the package."""
