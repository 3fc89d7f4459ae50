import numpy as np
import pytest
from astropy.table import Table

from sd_plugin.report.figures import burst_figure, night_figure


def night(times):
    columns = {
        "r0": [0.1, 0.2],
        "raw_contrast": [0.04, 0.07],
        "contrast": [0.140, 0.144],
        "contrast_error": [0.001] * 2,
    }
    return Table(columns | {"time": times, "status": ["ok", "ok"]}, masked=True)


def test_the_contrast_axis_shows_the_trend_and_equal_times_give_way_to_numbers():
    contrast, *_, clock = night_figure(night(["2025-05-15T09:00:00"] * 2)).axes
    assert 13.5 < contrast.get_ylim()[0] < contrast.get_ylim()[1] < 15
    assert (clock.get_xlabel(), np.ptp(clock.get_xlim())) == ("burst", pytest.approx(1.1))
    clock = night_figure(night(["2025-05-15T09:00:00", "2025-05-15T10:00:00"])).axes[-1]
    assert (clock.get_xlabel(), 24 * np.ptp(clock.get_xlim())) == ("UTC", pytest.approx(1.1))


def test_a_burst_has_the_nights_misfit_scale_its_adaptive_optics_and_its_line_profile(restored_scan):
    states = restored_scan.scans["camera1"].states
    panels = {each.get_title(): each for each in burst_figure(restored_scan, [states], 0.25).axes}
    assert panels["misfit of each patch"].images[0].get_clim() == (0, 25)
    np.testing.assert_array_equal(panels["adaptive optics"].lines[0].get_ydata(), restored_scan.ao["EFFICIENCY"])
    offsets, profile = panels["mean line profile"].lines[0].get_data()
    np.testing.assert_allclose(offsets, [-120, 0, 120], atol=1e-6)
    np.testing.assert_allclose(profile, restored_scan.scans["camera1"].data.mean(axis=(1, 2, 3)), rtol=1e-4)
