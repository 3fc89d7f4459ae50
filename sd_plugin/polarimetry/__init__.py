"""From a filter polarimeter's states to Stokes spectra. Angles are in degrees, and wavelengths in nm."""
