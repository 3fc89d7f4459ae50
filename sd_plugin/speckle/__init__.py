"""Speckle reconstruction: phases from cross-spectra, and amplitudes from the mean power. It works on arrays."""
