import numpy as np
import pytest

from sd_plugin import Pipeline
from sd_plugin.pipeline import forecast

CHROMIS = {"instrument": "SST/CHROMIS", "wavelength": "395 nm", "r0": "12 cm"}


@pytest.mark.parametrize(
    ("shape", "workers", "seconds", "megabytes"),
    [
        ((100, 256, 256), 1, 11, 380),
        ((1000, 256, 256), 1, 66, 964),
        ((100, 810, 810), 1, 70, 414),
        ((100, 810, 810), 2, 41, 926),
        ((100, 1200, 1920), 2, 120, 1066),
    ],
)
@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_the_forecast_meets_the_measurements_in_the_manual(monkeypatch, shape, workers, seconds, megabytes):
    """Those of docs/speed.md, whose memory leaves out the frames' file.

    There FFTW took 35 µs for a transform. The forecast times SciPy's, which takes about 2.5 times as long.
    """
    monkeypatch.setattr(forecast, "_transform_time", lambda: 2.5 * 35e-6)
    focus, defocused = (np.broadcast_to(np.float32(level), shape) for level in (1, 2))
    source = CHROMIS | {"files": focus, "defocused": {"files": defocused, "defocus": 1}}
    job = Pipeline(["kl_basis", "sd_tail", {"step": "mfbd_restore", "patch": 128}], input=source)._declaration.job()
    time, memory = forecast.forecast(job, job.survey().outline, workers)
    assert seconds / 2 < time < 2 * seconds
    assert 0.85 * megabytes < memory / 1e6 < 1.2 * megabytes + 2 * focus.nbytes / 1e6
