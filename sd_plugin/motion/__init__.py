"""How the scene moves and warps from frame to frame, and frames without that."""
