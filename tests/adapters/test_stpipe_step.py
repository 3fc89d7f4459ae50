import os
import shutil
import subprocess
import sys
from pathlib import Path

from astropy.io import fits
from helpers import difference


def strun(words):
    program = shutil.which("strun", path=Path(sys.executable).parent)
    without_crds = {key: value for key, value in os.environ.items() if not key.startswith("CRDS")}
    return subprocess.run([program, "sd_restore", *words.split()], capture_output=True, text=True, env=without_crds)


def test_strun_restores_a_file_by_the_steps_name(folder, quick):
    done = strun(
        "focus.fits --defocused=defocused.fits --defocus=1 --diameter=1m --r0=r0.csv --modes=36 --patch=96 "
        "--tail=mean --workers=1"
    )
    assert done.returncode == 0, done.stderr
    assert difference(fits.getdata("focus_restored.fits"), quick) < 0.002


def test_strun_refuses_bad_input_without_a_traceback(folder):
    done = strun("focus.fits --diameter=1")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "diameter: '1' is not a number with a fitting unit" in done.stderr
