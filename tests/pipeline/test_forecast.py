import numpy as np
import pytest

import sd_plugin
from sd_plugin.pipeline import forecast

CHROMIS = {"instrument": "SST/CHROMIS", "wavelength": "395 nm", "r0": "12 cm"}


@pytest.mark.parametrize(
    ("shape", "workers", "seconds", "megabytes"),
    [
        ((100, 810, 810), 1, 21, 549),
        ((100, 810, 810), 2, 15, 733),
        ((100, 1200, 1920), 1, 61, 964),
        ((100, 1200, 1920), 2, 48, 1070),
    ],
)
@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_the_forecast_meets_the_measurements_in_the_manual(monkeypatch, shape, workers, seconds, megabytes):
    """Those of docs/speed.md, whose memory leaves out the frames' file.

    There FFTW took 31 µs for a transform. The forecast times SciPy's, which takes about 2.5 times as long.
    """
    monkeypatch.setattr(forecast, "_transform_time", lambda: 2.5 * 31e-6)
    focus, defocused = (np.broadcast_to(np.float32(level), shape) for level in (1, 2))
    source = CHROMIS | {"files": focus, "defocused": {"files": defocused, "defocus": 1}}
    outline = sd_plugin.Pipeline(["kl_basis"], input=source)._declaration.job().survey().outline
    time, memory = forecast.forecast(outline, workers)
    assert time == pytest.approx(seconds, rel=0.3)
    assert (memory - 2 * focus.nbytes) / 1e6 == pytest.approx(megabytes, rel=0.2)
