"""What every engine needs of a field: its frames, patches, cut-outs, motion and resampling. Private to the package."""
