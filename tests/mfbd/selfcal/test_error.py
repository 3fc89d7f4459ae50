from dataclasses import replace

import numpy as np
import pytest
from helpers import method_for

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.error import error_budget
from sd_plugin.mfbd.selfcal.trial import Trial
from sd_plugin.optics.imaging import defocus_only

FRAMES = 50
MODES = 14
METHOD = method_for(MODES, patch=96, pixel=0.045)
PAIRS = Exposures(
    cubes=(),
    aberrations=defocus_only(0, 1.8),
    cutoff=0.436,
    variance_scales=np.full(FRAMES, 10.0),
    instants=np.arange(FRAMES),
)


def fitted(misfit):
    return PatchFit(
        corner=(0, 0),
        shifts=np.zeros((FRAMES, 2)),
        coefficients=np.zeros((FRAMES, MODES)),
        misfits=[misfit],
        aberrations=PAIRS.aberrations,
        gusts=np.zeros(FRAMES),
    )


def trial(gain):
    frequency = np.linspace(0, 0.9, 30)
    power = np.exp(-20 * frequency)
    return Trial(
        true=np.zeros((FRAMES, MODES)),
        fit=fitted(0.03),
        frequency=frequency,
        cross=gain * power,
        power=power,
        error=(gain - 1) ** 2 * power,
        points=np.ones(30),
    )


def budget_of(exposures=PAIRS, misfit=0.03, gains=(1, 1), high=0):
    skies = [[trial(gain)] for gain in gains]
    return error_budget(exposures, METHOD, [fitted(misfit)], skies, place_error=0.2, high=high)


def values(budget):
    return {term.name: term.value for term in budget.terms}


def test_the_total_is_the_described_terms_in_quadrature():
    budget = budget_of(misfit=0.05, gains=(0.9, 0.95), high=0.3)
    assert len(values(budget)) == len({term.description for term in budget.terms}) == 9
    assert min(values(budget).values()) >= 0
    assert budget.total**2 == pytest.approx(sum(value**2 for value in values(budget).values()))


@pytest.mark.parametrize(
    ("cause", "name", "value"),
    [
        ({"gains": (0.9, 0.9)}, "calibration", 0.2 * 0.1),
        ({"gains": (0.95, 1.05)}, "ao_efficiency", 0.2 * 0.1),
        ({"high": 0.3}, "layer_heights", 0.15 * 0.03),
        ({"misfit": 0.05}, "model_mismatch", 7 * 0.04**2),
    ],
)
def test_a_cause_changes_its_own_term_alone(cause, name, value):
    usual = values(budget_of())
    assert usual[name] == pytest.approx(0)
    assert values(budget_of(**cause)) == pytest.approx(usual | {name: value})


def test_static_aberration_counts_only_in_focus_alone():
    assert values(budget_of())["static_aberration"] == 0
    assert values(budget_of(replace(PAIRS, aberrations=defocus_only(0))))["static_aberration"] > 0.001
