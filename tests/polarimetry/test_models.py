"""The fits and the formulae, against analytic values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sd_plugin import InputError
from sd_plugin.polarimetry import crosstalk, sst
from sd_plugin.polarimetry.cavity import fit_line, fit_pixels
from sd_plugin.polarimetry.mueller import calibration_light
from sd_plugin.polarimetry.polcal import efficiencies, fit_polcal
from sd_plugin.polarimetry.prefilter import Atlas, match_atlas, response

TETRAHEDRON = np.column_stack([np.ones(4), np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)])
ANGLES = st.floats(-180, 180)


def line(offsets, width=0.005):
    return 1 - 0.6 * 0.005 / width * np.exp(-0.5 * (offsets / width) ** 2)


@given(ANGLES, ANGLES, st.floats(60, 120))
def test_the_calibration_light_follows_its_closed_form(polariser, plate, retardance):
    q, a, delta = np.radians([2 * plate, 2 * (plate - polariser), retardance])
    linear = np.exp(1j * q) * (np.cos(a) - 1j * np.sin(a) * np.cos(delta))
    due = [1, linear.real, linear.imag, np.sin(a) * np.sin(delta)]
    assert calibration_light(polariser, plate, retardance) == pytest.approx(due, abs=1e-12)


def test_the_ssts_matrix_is_that_of_sstred():
    matrix = sst.telescope_matrix(sst.model_for(630.2, 2020), azimuth=120, elevation=40, tilt=25)
    assert matrix[0] == pytest.approx([0.93189, 0.04143, 0.00115, -0.00964], abs=1e-5)
    assert np.diag(matrix)[1:] == pytest.approx([-0.90772, -0.81823, 0.83108], abs=1e-5)
    assert matrix[2, 3] == pytest.approx(-0.38809, abs=1e-5)
    with pytest.raises(InputError, match="no polarisation model for 656.3 nm in 2020"):
        sst.model_for(656.3, 2020)


def test_an_ideal_modulator_has_ideal_efficiencies():
    assert efficiencies(3 * TETRAHEDRON) == pytest.approx([1, *[3**-0.5] * 3])


@given(st.integers(0, 1000), st.floats(75, 105), st.floats(-5, 5))
def test_polcal_finds_each_pixels_matrix_and_the_errors_of_its_optics(seed, retardance, misalignment):
    rng = np.random.default_rng(seed)
    matrices = TETRAHEDRON * [1, 0.9, 0.9, 0.9] + rng.normal(0, 0.03, (3, 5, 4, 4))
    matrices *= np.linalg.inv(matrices)[..., 0, :].sum(axis=-1)[..., None, None]
    angles = np.array([(p, q) for p in (0, 45, 90) for q in (0, 50, 100, 150)])
    lights = np.array([rng.uniform(0.8, 1.2) * calibration_light(p - misalignment, q, retardance) for p, q in angles])
    gains = rng.uniform(900, 1100, (3, 5))
    gains[0, 0] = 20
    found = fit_polcal(np.einsum("yxji,ni,yx->njyx", matrices, lights, gains), angles)
    assert (found.retardance, found.misalignment) == pytest.approx((retardance, misalignment), abs=1e-3)
    assert np.isnan(found.matrices[0, 0]).all()
    assert found.matrices[1:] == pytest.approx(matrices[1:], abs=1e-4)


@pytest.mark.parametrize("rms", [0.0001, 0.001, 0.003])
def test_cavity_shifts_are_found_even_if_they_exceed_the_tunings_step(rms):
    rng = np.random.default_rng(0)
    offsets = np.append(np.arange(-0.02, 0.021, 0.004), 0.06)
    shifts = rng.normal(0, rms, 3000)
    logs = np.log(line(offsets[:, None] + shifts) * rng.normal(1, 0.03, 3000)) + rng.normal(0, 1e-4, (12, 3000))
    found = fit_pixels(630 + offsets, logs, fit_line(630 + offsets, logs))[0]
    assert np.std(found - shifts) < 0.04 * rms


@given(st.floats(-0.08, 0.08), st.floats(-1, 1), st.booleans())
def test_the_offset_and_the_response_are_found_far_from_the_start(offset, slope, is_width_known):
    grid = np.arange(-0.4, 0.4, 0.0005)
    atlas = Atlas(617.3 + grid, 4e-8 * line(grid))
    offsets = np.append(np.arange(-0.016, 0.017, 0.004), 0.05)
    curve = 1e10 * np.exp(slope * offsets - 5 * offsets**2)
    levels = curve * 4e-8 * line(offsets, np.hypot(0.005, 0.005 / 2.3548))
    tunings = 617.3 + offsets + offset
    match = match_atlas(tunings, levels, atlas, 0.005 if is_width_known else None)
    assert (match.offset, match.width) == pytest.approx((offset, 0.005), abs=2e-6)
    assert response(tunings, levels, atlas.seen(tunings - match.offset, match.width)) == pytest.approx(curve, rel=1e-3)


def magnetic(offsets, emission=False):
    """A field of one polarity all over, and 0.4 % of I in Q."""
    rng = np.random.default_rng(0)
    y, x = np.indices((40, 40)) / 4
    at_rest = np.reshape(offsets, (-1, 1, 1)) + 0.001 * np.sin(x)
    intensity = 2 - line(at_rest) if emission else line(at_rest)
    v = (2 + np.sin(y)) * (line(at_rest + 2e-4) - line(at_rest - 2e-4))
    cube = np.array([intensity, 0.004 * intensity + 0.1 * v, 0 * v, v])
    return cube + rng.normal(0, 5e-4, cube.shape), np.full(cube.shape, 5e-4)


@pytest.mark.parametrize("emission", [False, True])
def test_crosstalk_is_measured_in_the_continuum_alone(emission):
    cube, errors = magnetic([-0.01, -0.005, 0, 0.005, 0.01, 0.04], emission)
    assert crosstalk.continuum_tunings(cube, errors).tolist() == [5]
    assert crosstalk.from_intensity(cube[:, 5]) == pytest.approx([0.004, 0, 0], abs=1e-4)
    assert crosstalk.from_v(cube) == pytest.approx([0.1, 0], abs=0.005)


def test_a_scan_within_the_line_has_no_continuum():
    assert not crosstalk.continuum_tunings(*magnetic([-0.008, -0.004, 0, 0.004, 0.008])).size
