import os
import threading
from importlib import metadata

import numpy as np
import pytest
from astropy.io import fits
from distributed import LocalCluster

from sd_plugin import InputError, Pipeline, RestorationWarning, Step, warn
from sd_plugin.pipeline.night import cluster
from sd_plugin.products.restored import as_image

LOCAL = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture
def night(empty):
    """Three small images, and a pipeline whose step kills its process at one and warns at the others."""

    class Risky(Step):
        def process(self, data):
            if data.meta["OBJECT"].endswith("fatal"):
                os._exit(1)
            warn("it was a close thing")
            return as_image(data)

    for name in ("sound2fatal", "sound1", "sound3"):
        fits.writeto(f"{name}.fits", np.ones((32, 32)), fits.Header({"OBJECT": name}))
    source = {"diameter": "1 m", "wavelength": "500 nm", "pixel_scale": "0.04 arcsec"}
    return lambda bursts: Pipeline([Risky()], bursts=bursts, input=source, output="out/{name}.fits")


def test_a_burst_that_kills_its_worker_fails_alone_and_warnings_come_back(night):
    options = {"n_workers": 1, "threads_per_worker": 2, "scheduler_kwargs": {"allowed_failures": 0}}
    with LocalCluster(**LOCAL, **options) as local, pytest.warns(RestorationWarning) as said:
        summary = night("sound*.fits").run(scheduler=local.scheduler_address, workers=2)
    assert list(summary["status"]) == ["ok", "failed", "ok"]
    assert "killed every worker" in summary["cause"][1]
    assert "--workers has no effect" in str(said[0].message)
    assert "sound1: it was a close thing" in [str(each.message) for each in said]


def test_a_cluster_without_workers_says_so_and_waits(night, monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_NOTICE", 0)
    with LocalCluster(**LOCAL, n_workers=0, processes=False) as local:
        threading.Timer(1, local.scale, [1]).start()
        with pytest.warns(RestorationWarning, match="has no workers|close thing") as said:
            assert list(night("sound1.fits").run(scheduler=local.scheduler_address)["status"]) == ["ok"]
    assert any("has no workers" in str(each.message) for each in said)


@pytest.mark.parametrize(
    ("found", "cause"), [("0.0.1", "has sd-plugin 0.0.1"), (metadata.PackageNotFoundError(), "lacks")]
)
def test_a_cluster_without_this_package_is_refused(night, monkeypatch, found, cause):
    monkeypatch.setattr("distributed.Client.run", lambda *words, **options: {"tcp://node": found})
    with LocalCluster(**LOCAL, n_workers=1, processes=False) as local, pytest.raises(InputError, match=cause):
        night("sound1.fits").run(scheduler=local.scheduler_address)
