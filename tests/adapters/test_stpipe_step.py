import os
import shutil
import subprocess
import sys
from pathlib import Path

from astropy.io import fits
from helpers import difference


def test_strun_restores_a_file_by_the_steps_name(folder, clean):
    strun = shutil.which("strun", path=Path(sys.executable).parent)
    options = "--defocused=defocused.fits --defocus=1 --diameter=1m --r0=r0.csv --modes=36 --patch=96 --workers=1"
    without_crds = {key: value for key, value in os.environ.items() if not key.startswith("CRDS")}
    done = subprocess.run(
        [strun, "sd_restore", "focus.fits", *options.split()], capture_output=True, text=True, env=without_crds
    )
    assert done.returncode == 0, done.stderr
    assert difference(fits.getdata("focus_restored.fits"), clean) < 0.002
