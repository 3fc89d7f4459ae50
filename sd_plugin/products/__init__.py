"""What the steps make: images, scans, series and Stokes cubes, each with its file."""
