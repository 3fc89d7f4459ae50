"""The step that every engine runs in: from a burst to what the driver takes, and from its result to an image."""
