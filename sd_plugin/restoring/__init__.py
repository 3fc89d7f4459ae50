"""What is the same for every engine: from a field's patches to calibrated images."""
