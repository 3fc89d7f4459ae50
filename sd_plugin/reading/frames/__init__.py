"""Sources of frames, one in each module. `formats` chooses among them."""
