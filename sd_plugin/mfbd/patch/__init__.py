"""One patch: its cut-outs, motion, noise, model and fit."""
