"""The one sky: its prior, its forward model, what the frames show of it, and the skies that fit."""
