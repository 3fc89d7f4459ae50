"""What every layer needs: errors, limits, paths, text, large arrays, the cache and workers. Private to the package."""
