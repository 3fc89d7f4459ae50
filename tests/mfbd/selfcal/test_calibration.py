from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, restore

import sd_plugin
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

USUAL = replace(SMALL, shape=(144, 144), frames=40, r0=(0.1, 0.1))


@pytest.mark.filterwarnings("error::sd_plugin.RestorationWarning")
@pytest.mark.parametrize("last", [0.35, 0.9])
def test_the_adaptive_optics_measures_itself(last):
    air = Atmosphere(84, ao_residual=0.2, ao_last=last)
    burst = replace(USUAL, atmosphere=air).run()
    image = restore(burst, modes=51)
    assert abs(score(image.data, burst.truth).contrast) < 0.03
    assert np.abs(image.ao["EFFICIENCY"] - (1 - air.residuals(84))).mean() < 0.1


def test_the_wind_is_measured_and_its_smear_is_taken_out():
    burst = replace(USUAL, exposure=0.02, cadence=0.025, atmosphere=Atmosphere(36, wind=14)).run()
    image = restore(burst)
    as_instants = restore(burst, exposure="0 s")
    assert image.meta["SDWIND"] == pytest.approx(14, rel=0.25)
    errors = [score(each.data, burst.truth).contrast for each in (image, as_instants)]
    assert abs(errors[0]) < 2.5 * image.meta["SDRELERR"]
    assert errors[1] < errors[0] - 0.015


def test_high_layers_are_noticed_and_widen_the_error_bar(clean):
    burst = replace(SMALL, shape=(160, 160), atmosphere=Atmosphere(36, wind=8, high=0.3)).run()
    image = restore(burst)
    assert clean.meta["SDHIGH"] == 0
    assert 0.15 < image.meta["SDHIGH"] < 0.5
    assert abs(score(image.data, burst.truth).contrast) < 2.5 * image.meta["SDRELERR"] > 2.5 * clean.meta["SDRELERR"]


def test_twins_that_end_in_a_false_minimum_do_not_raise_the_contrast_of_a_single_pair():
    """Two of this burst's six twins do, and would make the contrast a quarter too high."""
    burst = Simulation(shape=(112, 112), frames=1).run()
    image = sd_plugin.restore(**burst.options(), workers=1)
    assert abs(score(image.data, burst.truth, 8).contrast) < 2 * image.meta["SDRELERR"] < 0.13
