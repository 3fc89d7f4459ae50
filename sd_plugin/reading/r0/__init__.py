"""Sources of r0, one in each module. `sources` chooses among them."""
