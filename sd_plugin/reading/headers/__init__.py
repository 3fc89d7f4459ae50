"""What one header says of the optics and the times, and where each value came from."""
