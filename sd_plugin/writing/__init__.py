"""Results to files that are whole or absent. Private to the package."""
