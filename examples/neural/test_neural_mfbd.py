import numpy as np
import pytest
from astropy.io import fits

import sd_plugin
from sd_plugin.cli.main import cli

torch = pytest.importorskip("torch")


@pytest.fixture
def example(monkeypatch, request):
    monkeypatch.syspath_prepend(request.path.parent)
    return pytest.importorskip("neural_mfbd")


def test_the_metric_is_least_at_the_true_wavefronts(example):
    basis, _ = example.modes_and_tail()
    telescope = example.Telescope(basis, example.SIDE)
    torch.manual_seed(0)
    modes = 0.15 * torch.randn(1, 4, example.MODES)
    spectra = torch.fft.rfft2(torch.randn(example.SIDE, example.SIDE)) * telescope.transfers(modes)
    true, flat = (example.metric(spectra, telescope.transfers(each)) for each in (modes, 0 * modes))
    assert true < 0.03 < 0.1 < flat


def test_as_an_engine_it_has_more_of_the_contrast_with_the_tail(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "simulate -q -o b --size 128 --frames 16 --r0 15cm --pixel-scale 0.045arcsec"
    cli.main(words.split(), standalone_mode=False)
    burst = sd_plugin.read_burst("b/focus.fits", defocused="b/defocused.fits", defocus=1, diameter="1 m", r0="b/r0.csv")
    shares = []
    for with_tail in (False, True):
        example.train("weights.pt", with_tail=with_tail, steps=20)
        image = example.NeuralRestoreStep(weights="weights.pt", workers=1)(burst)
        shares.append(np.std(image.data) / np.std(fits.getdata("b/truth.fits")))
    assert shares[0] + 0.1 < shares[1] < 1.05
