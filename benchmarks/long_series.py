"""How the time and the memory of a series grow with its length.

Run ``python benchmarks/long_series.py [SIDE] [IMAGES]``. It makes a series of a tenth of the images and one of all,
with one worker. The images have uncertainties. With the defaults it takes five minutes, and 20 GB in the temporary
folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits
from common import table

from sd_plugin.data.times import iso
from sd_plugin.simulate.scenes import granulation

PIXEL = 0.04  # arcsec
TILE = 512


def write_images(folder, side, count):
    rng = np.random.default_rng(0)
    scene = np.tile(1000 * granulation(TILE, PIXEL, rng).astype(np.float32), (1 + side // TILE,) * 2)[:side, :side]
    for number in range(count):
        header = fits.Header({"DATE-BEG": iso(1.75e9 + 20 * number), "CUNIT1": "arcsec", "CDELT1": PIXEL})
        image = np.roll(scene, rng.integers(-5, 6, 2), (0, 1)) + 5 * rng.standard_normal(scene.shape, np.float32)
        header["SDFORMAT"] = 1
        noise = fits.ImageHDU(np.full_like(image, 5), fits.Header({"UTYPE": "StdDevUncertainty"}), "UNCERT")
        fits.HDUList([fits.PrimaryHDU(image, header), noise]).writeto(folder / f"{number:05}.fits")


def measure(files, output):
    """The seconds that the command takes, its most memory in GB, and the cube's GB."""
    command = [sys.executable, "-m", "sd_plugin", "series", *files, "-o", output, "--overwrite", "--workers", "1", "-q"]
    started = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1e6, output.stat().st_size / 1e9


if __name__ == "__main__":
    side = int(sys.argv[1]) if len(sys.argv) > 1 else 1024
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 450
    with tempfile.TemporaryDirectory() as name:
        write_images(folder := Path(name), side, count)
        files = sorted(folder.glob("*.fits"))
        results = [(some, *measure(files[:some], folder / "series.fits")) for some in (count // 10, count)]
    rows = [(some, f"{seconds / some:.2f}", f"{memory:.2f}", f"{size:.2f}") for some, seconds, memory, size in results]
    table(("Images", "Seconds for each", "Memory [GB]", "The cube's file [GB]"), rows)
