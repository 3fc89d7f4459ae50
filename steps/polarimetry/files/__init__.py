"""The calibration files that those steps read and write."""
