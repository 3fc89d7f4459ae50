import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import ROOT, SMALL, command

from sd_plugin.options.yaml_file import load_yaml
from sd_plugin.simulate.score import score


def test_a_separate_package_adds_a_step(folder, quick):
    source = shutil.copytree(ROOT / "examples" / "stray_light", folder / "source")
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        "site",
        source,
    ]
    subprocess.run(install, check=True)
    environment = os.environ | {"PYTHONPATH": str(folder / "site")}
    assert "stray_light (StrayLightStep)" in command("steps", env=environment).stdout
    pipeline = load_yaml(Path("pipeline.yaml"))
    pipeline["steps"][1]["tail"] = "mean"
    pipeline["steps"].insert(-1, {"step": "stray_light", "fraction": 0.2})
    Path("pipeline.yaml").write_text(json.dumps(pipeline))
    done = command("run", "pipeline.yaml", "--workers", 1, env=environment)
    assert done.returncode == 0, done.stderr
    header = fits.getheader("restored.fits")
    assert header["CONTRAST"] == pytest.approx(quick.meta["CONTRAST"] / 0.8, rel=0.03)
    assert (header["PRSTEP4"], header["PRLIB4A"], header["PRVER4A"]) == ("StrayLightStep", "stray_light", "1.0")
    assert len(fits.getdata("restored.fits", "FRAMES")) == 16


def test_sd_is_added_to_a_ccdproc_reduction(tmp_path):
    burst, rng = replace(SMALL, r0=(0.12, 0.12)).run(), np.random.default_rng(0)
    dark, gain = rng.normal(100, 5, SMALL.shape), rng.normal(1, 0.05, SMALL.shape)
    for kind, frames in {"dark": [0, 0], "flat": [900, 900], "focus": burst.focus, "defocus": burst.defocused}.items():
        for n, frame in enumerate(frames):
            header = burst.header()
            header.update({"IMAGETYP": kind, "DATE-BEG": f"2025-05-15T09:00:{n:02d}"})
            fits.writeto(tmp_path / f"{kind}{n}.fits", frame * gain + dark, header)
    subprocess.run([sys.executable, ROOT / "examples" / "ccdproc_reduction.py", tmp_path], check=True)
    assert score(fits.getdata(tmp_path / "restored.fits"), burst.truth).image < 0.06


def test_the_notebook_goes_from_raw_frames_to_a_figure(empty):
    cells, names = json.loads((ROOT / "examples" / "first_look.ipynb").read_text())["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
    assert names["figure"].axes[1].get_title() == "restored"
    assert score(fits.getdata("restored.fits"), fits.getdata("burst/truth.fits")).image < 0.08
