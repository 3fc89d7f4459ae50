import subprocess
import sys
from pathlib import Path

import pytest
from astropy.io import fits
from helpers import command, difference, invoke

from sd_plugin import InputError

USUAL = "focus.fits --defocused defocused.fits --defocus 1 --diameter 1m --r0 r0.csv --modes 36 --patch 96 -o out.fits"


def test_restore_writes_the_image_and_its_report(folder, clean):
    done = command("restore", *USUAL.split(), "--report", "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert "quoted at 500 nm" in done.stderr
    assert "\r" not in done.stderr
    assert difference(fits.getdata("out.fits"), clean) < 0.002
    assert "data:image/jpeg" in Path("out.html").read_text()


def test_refused_input_gets_one_message_and_status_2(folder):
    done = command("restore", *USUAL.replace("focus.fits --d", "absent.fits --d").split())
    assert (done.returncode, done.stderr) == (2, "error: absent.fits: no such file\n")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("--diameter 1m", "--diameter 0.97", "diameter: '0.97' is not a number with a fitting unit"),
        ("--diameter 1m", "", "give --diameter"),
        ("--r0 r0.csv", "--r0 12", "r0: '12' is not a number with a fitting unit"),
        ("--r0 r0.csv", "--r0 r1.csv", "r1.csv: no such r0 log"),
        ("--defocus 1", "", "needs its defocus"),
        ("--defocus 1", "--defocus far", "waves peak to valley"),
        ("defocused.fits", "./focus.fits", "both the focused and the defocused"),
        ("out.fits", "out/", "name a file like restored.fits"),
        ("out.fits", "out.png", "is written as FITS"),
        ("--modes 36", "--modes many", "not a whole number"),
        ("--modes 36 --patch 96", "--modes 80 --patch 32", "cannot resolve 80 modes"),
        ("--modes 36", "--tail best", "choose from auto"),
        ("--modes 36", "--obscuration nan", "not a number"),
        ("--modes 36", "--ao-modes 84 --modes 36 --ao-efficiency 0.5,0.4", "give 1, 48"),
        ("--modes 36", "--linked-dark focus.fits", "no such channel"),
    ],
)
def test_bad_options_are_refused_with_the_cause(folder, old, new, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        invoke("restore " + USUAL.replace(old, new))
    assert len(refusal.value.faults) == 1
    assert not Path("out.fits").exists()


@pytest.mark.parametrize(("words", "shown"), [("--help", "Restore one burst"), ("--version", "sd-plugin, version")])
def test_help_imports_nothing_slow(words, shown):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sd_plugin", words], capture_output=True, text=True
    )
    assert shown in done.stdout
    assert "numpy" not in done.stderr


def test_steps_lists_each_step_with_its_parameters():
    output = invoke("steps").output
    assert "kl_basis (KLBasisStep)" in output
    assert "tail (auto | random | mean | post | none; default auto)" in output


def test_inspect_shows_values_their_sources_and_what_is_missing(folder):
    output = " ".join(invoke("inspect focus.fits").output.split())
    for text in (
        "wavelength 500 nm (WAVELNTH and WAVEUNIT)",
        "(DATE-BEG and CADENCE)",
        "give --diameter",
        "it will be measured in the frames",
    ):
        assert text in output
    assert "Nothing is missing" in invoke("inspect focus.fits --instrument DST --r0 r0.csv").output


@pytest.mark.parametrize(
    ("cards", "shown"),
    [
        ({"XPOSURE": 10.0, "TELESCOP": "DKIST"}, "10 ms"),
        ({"XPOSURE": 0.012}, "12 ms"),
        ({"EXPOSURE": "0.0060 Sec"}, "6 ms"),
    ],
)
def test_inspect_reads_a_header_without_pixels(folder, cards, shown):
    fits.PrimaryHDU(header=fits.Header(cards)).writeto("header.fits")
    assert f"exposure {shown}" in " ".join(invoke("inspect header.fits").output.split())


@pytest.mark.parametrize("scene", ["granulation", "truth.fits"])
def test_a_simulation_restores_with_its_own_pipeline(folder, scene):
    invoke(
        f"simulate -o sim --scene {scene} --size 96 --frames 16 --r0 13cm:16cm --pixel-scale 0.045arcsec --noise 0.002"
    )
    assert "is valid" in invoke("validate sim/pipeline.yaml").output
    invoke("run sim/pipeline.yaml --workers 1")
    header = fits.getheader("sim/restored.fits")
    assert header["CONTRAST"] == pytest.approx(header["CONTRREF"], rel=0.04)
    with pytest.raises(InputError, match="exists"):
        invoke("simulate -o sim")


def test_the_demo_shows_that_sd_restores_the_contrast(folder):
    lines = invoke("demo").output.splitlines()
    raw, classic, restored, true = (float(line.split()[-2]) for line in lines[:4])
    assert raw < classic < 0.85 * true
    assert restored == pytest.approx(true, rel=0.03)
    assert Path("sd-plugin-demo/demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_simulated_scan_goes_from_the_raw_files_of_two_cameras_to_cubes(empty):
    invoke("simulate -o . --size 96 --frames 24 --r0 16cm --tunings 2 --polarisation-states 2 --scan-cameras 2")
    assert "500.0120, 6 frames" in invoke("inspect focus.fits --scan camera2 --diameter 1m").output.replace(" nm", "")
    cameras = [
        f"--scan {name} --scan-dark {name}-dark.fits --scan-flat {name}-flats" for name in ("camera1", "camera2")
    ]
    invoke(f"restore {USUAL} {' '.join(cameras)} --tail mean --workers 1 --report")
    for name in ("camera1", "camera2"):
        assert difference(fits.getdata(f"out.{name}.fits"), fits.getdata(f"truth.{name}.fits")) < 0.1
    page = Path("out.html").read_text()
    assert page.count('<td class="text">5000_') == 8


def test_a_scene_from_a_file_is_cut_to_the_size_that_is_given(burst, empty):
    fits.writeto("scene.fits", burst.truth)
    invoke("simulate -q -o own --scene scene.fits --size 48 --frames 2")
    assert fits.getdata("own/focus.fits").shape == (2, 48, 48)
    with pytest.raises(InputError, match="--size: 120 is more than"):
        invoke("simulate -q -o big --scene scene.fits --size 120")
