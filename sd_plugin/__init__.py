"""Solar image restoration with statistical diversity.

The names in ``__all__`` are the public interface; the subpackages are private. ``__init__.pyi`` lists the names.
Each is imported on first use, so that the command line and the worker processes start quickly.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
