import numpy as np
import pytest
from astropy.nddata import CCDData

import sd_plugin


def test_contrast_of_a_region_against_a_reference():
    wave = 50 + 10 * np.sin(2 * np.pi * np.arange(128) / 8) * np.ones((64, 1))
    image = CCDData(np.where(np.arange(64)[:, None] < 32, wave, 0), unit="adu")
    result = sd_plugin.ContrastEvaluateStep(region=[0, 64, 0, 32], reference=2 * wave - 50)(image)
    assert result.meta["CONTRAST"] == pytest.approx(0.2 / np.sqrt(2), rel=1e-5)
    assert result.meta["CONTRREF"] == pytest.approx(0.4 / np.sqrt(2), rel=1e-5)
    assert result.meta["REFDIFF"] == pytest.approx(0.5)
    assert result.power["FREQUENCY"][result.power["POWER"].argmax()] == 1 / 8
    assert "CONTRAST" not in image.meta
