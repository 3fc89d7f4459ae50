"""The solver's settings, in frozen groups.

Each has its meaning, and its reason where there is one. A value without a stated reason was chosen on simulated bursts.
"""
