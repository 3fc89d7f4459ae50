"""A series of images, on arrays: their alignment, their warp, their level and their halo."""
