"""The sky that both engines assume, and what the image motion shows of it. It works on arrays."""
