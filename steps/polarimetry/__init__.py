"""The steps that take a polarimetric scan to a calibrated Stokes cube."""
