"""The path under which stpipe's saved parameter files name the step."""

from sd_plugin.adapters.stpipe_step import SDRestoreStep

__all__ = ["SDRestoreStep"]
