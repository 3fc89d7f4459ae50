import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.nddata import NDData
from click.testing import CliRunner

import sd_plugin
from sd_plugin.cli.main import cli
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.tail_kinds import TAIL_KINDS
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.tail import Tail
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.line import Line
from sd_plugin.simulate.simulation import Simulation

ROOT = Path(__file__).parents[1]
SMALL = Simulation(
    shape=(112, 128), frames=16, r0=(0.13, 0.16), pixel=0.045, noise=0.003, atmosphere=Atmosphere(36), seed=3
)
SCAN = replace(SMALL, shape=(128, 128), frames=36, r0=(0.11, 0.2), line=Line(3, 2), noise=0.002)
QUICK = {"modes": 36, "patch": 96, "workers": 1}
OPTICS = {"diameter": "1 m", "wavelength": "500 nm", "pixel_scale": "0.045 arcsec"}
COMMAND = [sys.executable, "-m", "sd_plugin"]


def restore(burst, **options):
    return sd_plugin.restore(**burst.options() | QUICK | options)


def restore_quickly(burst, **options):
    """Without the self-calibration, for tests of what comes before or after it."""
    return restore(burst, **{"tail": "mean"} | options)


def restore_files(frames="focus.fits", **options):
    usual = {"defocused": "defocused.fits", "defocus": 1, "diameter": "1 m", "r0": "r0.csv", "tail": "mean"}
    return sd_plugin.restore(frames, **usual | QUICK | options)


def difference(image, other, where=np.s_[:]):
    """The rms difference over the other's rms."""
    image, other = (
        np.asarray(getattr(each, "data", each) if hasattr(each, "meta") else each, float) for each in (image, other)
    )
    return np.sqrt(np.mean((image - other)[where] ** 2)) / other[where].std()


def command(*words, **options):
    return subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **options)


PIPELINE = """\
input:
  files: focus.fits
  defocused: {files: defocused.fits, defocus: 1}
  diameter: 1 m
  r0: r0.csv
steps:
  - step: kl_basis
    modes: 36
  - step: SDTailStep
  - step: mfbd_restore
    patch: 96
  - contrast_evaluate
output: restored.fits
"""


def load_pipeline(text):
    Path("p.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return sd_plugin.Pipeline.from_file("p.yaml")


def restore_frames(burst, focus=None, **options):
    return restore_quickly(
        burst, frames=NDData(burst.focus if focus is None else focus, meta=burst.header()), **options
    )


def invoke(line):
    """A command in this process, which spares its start-up."""
    return CliRunner().invoke(cli, line.split(), catch_exceptions=False, standalone_mode=False)


def read_frames(burst, focus=None, **options):
    """The focused frames alone, or others in their place."""
    frames = NDData(burst.focus if focus is None else focus, meta=burst.header())
    return sd_plugin.read_burst(frames, diameter="1 m", **options)


def method_for(modes, *, patch, pixel, tail="auto"):
    """The solver's model for a 1 m telescope whose adaptive optics corrects the fitted modes. `pixel` is in arcsec."""
    return Method(
        basis=kl_basis(modes),
        tail=Tail(modes),
        kind=TAIL_KINDS[tail],
        patch=patch,
        ao_modes=modes,
        seed=0,
        diameter=1.0,
        pixel=pixel * ARCSEC,
    )
