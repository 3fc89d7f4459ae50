"""A small network that predicts each frame's wavefront, as an engine for sd-plugin.

It learns without any truth, by lowering the metric of multi-frame blind deconvolution, as Asensio Ramos & Olspert
(2021, A&A 646, A100) proposed. ``python neural_mfbd.py weights.pt`` trains it with the mean tail in its model, and
``--no-tail`` without.
"""

import argparse
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

import astropy.units as u
import numpy as np
import torch
from astropy.io import fits
from torch import fft, nn

import sd_plugin
from sd_plugin import kit

# A network is trained for one telescope, with one defocused camera.
OPTICS = {"diameter": 1 * u.m, "wavelength": 500 * u.nm, "pixel_scale": 0.045 * u.arcsec}
CUTOFF = float((OPTICS["diameter"] / OPTICS["wavelength"] * OPTICS["pixel_scale"]).to_value(u.rad))  # cycles per pixel
DEFOCUS = np.pi / np.sqrt(3)  # rad rms, which is one wave from peak to valley
MODES = 36
PATCH, SIDE = 64, 80  # pixels, without its margin and with it

SEEN = 0.5  # of the diffraction limit: the network sees the frequencies below this
PASSED = 0.9  # and the image has those below this
DAMPING = 0.003  # added to the transfer functions' power, where noise would prevail


def modes_and_tail():
    """sd-plugin's modes, and the statistics of the rest."""
    burst = sd_plugin.read_burst(np.ones((2, SIDE, SIDE)), r0="10 cm", **OPTICS)
    model = sd_plugin.SDTailStep(tail="mean")(sd_plugin.KLBasisStep(modes=MODES)(burst)).model
    return model.basis, model.tail


def frequencies(side):
    """Those of a real transform, over the diffraction limit."""
    return torch.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)) / CUTOFF


def mean_tail(strengths, side):
    """For each frame's (D/r0)^(5/3), the factor on its transfer functions. This is all that SD adds."""
    r0 = OPTICS["diameter"] * np.ravel(strengths) ** (-3 / 5)
    tails = sd_plugin.tail_transfer(side, r0=r0, modes=MODES, **OPTICS)[..., : side // 2 + 1]
    return torch.from_numpy(tails).float().reshape(*np.shape(strengths), side, -1)


class Telescope:
    """From wavefronts to the transfer functions of the focused and the defocused camera, for images of one size."""

    def __init__(self, basis, side):
        self.side = side
        self.modes = torch.from_numpy(basis.sample(side * CUTOFF))
        axis = (torch.arange(self.modes.shape[-1]) - (self.modes.shape[-1] - 1) / 2) / (side * CUTOFF / 2)
        squared_radius = axis[:, None] ** 2 + axis**2
        self.aperture = (squared_radius <= 1).float()
        self.cameras = torch.stack([0 * squared_radius, DEFOCUS * np.sqrt(3) * (2 * squared_radius - 1)])

    def transfers(self, coefficients, rest=0):
        """(..., cameras, rows, columns), for (..., modes) in radians and any further phase."""
        phase = (torch.tensordot(coefficients, self.modes, 1) + rest).unsqueeze(-3) + self.cameras
        focal = fft.fft2(torch.complex(self.aperture * phase.cos(), self.aperture * phase.sin()), (self.side,) * 2)
        return fft.rfft2(focal.real**2 + focal.imag**2) / (self.side**2 * self.aperture.sum())


class Network(nn.Module):
    """From the spectra of (bursts, frames, cameras) to each frame's modes. It sees ratios, in which the Sun cancels."""

    def __init__(self, basis):
        super().__init__()
        self.seen = (frequencies(SIDE) > 0) & (frequencies(SIDE) < SEEN)
        self.scales = torch.from_numpy(basis.variances).float().sqrt().clamp(max=0.15) * 3
        width = 384
        layers = [nn.Linear(7 * int(self.seen.sum()), width), nn.LayerNorm(width), nn.GELU()]
        self.layers = nn.Sequential(*layers, nn.Linear(width, width), nn.GELU(), nn.Linear(width, MODES))
        nn.init.zeros_(self.layers[-1].weight)

    def forward(self, spectra):
        """The coefficients in radians. The mean image motion cannot be known, and is zero."""
        focus, defocused = spectra[..., self.seen].unbind(dim=2)
        mean = focus.mean(dim=1, keepdim=True)
        ratios = [ratio(focus, defocused), ratio(focus, mean), ratio(defocused, mean)]
        balance = 2 * focus.abs() ** 2 / (focus.abs() ** 2 + defocused.abs() ** 2 + 1e-9) - 1
        features = torch.cat([balance, *(part for each in ratios for part in (each.real, each.imag))], dim=-1)
        modes = self.scales * self.layers(features)
        return modes - modes.mean(dim=1, keepdim=True) * (torch.arange(MODES) < 2)


def ratio(one, other):
    """That of two spectra, in a form that stays within the unit circle."""
    return 2 * one * other.conj() / (one.abs() ** 2 + other.abs() ** 2 + 1e-9)


def window(fall):
    """One, but for a smooth fall over so many pixels at each edge."""
    depth = torch.minimum(torch.arange(SIDE), torch.arange(SIDE).flip(0)) + 0.5
    edge = torch.sin(np.pi / 2 * (depth / fall).clamp(max=1)) ** 2
    return edge[:, None] * edge


def spectra_of(frames, fall=SIDE / 4):
    """Those of (bursts, frames, cameras, rows, columns), relative to each burst's level."""
    return fft.rfft2((frames / frames.mean(dim=(1, 2, 3, 4), keepdim=True) - 1) * window(fall))


def best_object(spectra, transfers):
    """The least-squares object of each burst (Paxman, Schulz & Fienup 1992)."""
    coverage = (transfers.real**2 + transfers.imag**2).sum(dim=(1, 2))
    return (spectra * transfers.conj()).sum(dim=(1, 2)) / (coverage + DAMPING)


def metric(spectra, transfers):
    """The share of the frames' power that the best object leaves unexplained, as the mean over the frequencies."""
    used = (frequencies(SIDE) > 0.04) & (frequencies(SIDE) < 0.6)
    spectra, transfers = spectra[..., used], transfers[..., used]
    explained = (best_object(spectra, transfers).conj() * (spectra * transfers.conj()).sum(dim=(1, 2))).real
    return torch.mean(1 - explained / (spectra.abs() ** 2).sum(dim=(1, 2)))


def simulated_bursts(basis, tail, seed, bursts=4, frames=12):
    """Batches without end: frames behind an adaptive optics that halves the modes, and their (D/r0)^(5/3)."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        words = f"-m sd_plugin simulate -q --size 768 --frames 1 --pixel-scale 0.045arcsec --seed {seed} -o"
        subprocess.run([sys.executable, *words.split(), folder], check=True)
        sun = torch.from_numpy(fits.getdata(Path(folder, "truth.fits")).astype(np.float32))
    side = 128  # wider than a patch, so that light comes in from beyond its edge
    telescope = Telescope(basis, side)
    tails = torch.from_numpy(np.array(list(islice(tail.draw(side * CUTOFF, rng), 4000)), np.float32))
    spread = 0.5 * np.sqrt(basis.variances) * np.where(np.arange(MODES) < 2, 0.05, 1)
    inner = slice((side - SIDE) // 2, (side + SIDE) // 2)
    while True:
        r0 = rng.uniform(0.08, 0.22, (bursts, 1)) * np.exp(rng.normal(0, 0.1, (bursts, frames)))
        strengths = (OPTICS["diameter"].value / r0) ** (5 / 3)
        amplitudes = torch.from_numpy(np.sqrt(strengths)).float()[..., None]
        modes = amplitudes * torch.from_numpy(spread * rng.standard_normal((bursts, frames, MODES))).float()
        rest = amplitudes[..., None] * tails[rng.integers(len(tails), size=(bursts, frames))]
        corners = rng.integers(len(sun) - side, size=(bursts, 2))
        scenes = fft.rfft2(torch.stack([sun[y : y + side, x : x + side] for y, x in corners]))
        images = fft.irfft2(scenes[:, None, None] * telescope.transfers(modes, rest))[..., inner, inner]
        yield images + 0.005 * sun.mean() * torch.randn_like(images), strengths


def train(path, *, with_tail, steps=5000, seed=100):
    """Train a network and save it. It returns the metric at each step."""
    torch.manual_seed(seed)
    basis, tail = modes_and_tail()
    network, telescope = Network(basis), Telescope(basis, SIDE)
    unit_tail = mean_tail(np.ones(1), SIDE)  # its logarithm goes as the strength
    optimiser = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-3, total_steps=steps, pct_start=0.1)
    losses = []
    batches = islice(simulated_bursts(basis, tail, seed), steps)
    for frames, strengths in sd_plugin.show_progress(batches, steps, "training"):
        spectra = spectra_of(frames)
        transfers = telescope.transfers(network(spectra))
        if with_tail:
            transfers = transfers * unit_tail ** torch.from_numpy(strengths).float()[..., None, None, None]
        loss = metric(spectra, transfers)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
    torch.save({"weights": network.state_dict(), "with_tail": with_tail}, path)
    return losses


class NeuralEngine(kit.Engine):
    """Restores a patch through the wavefronts that a trained network predicts."""

    calibrated = False  # the driver would otherwise measure the halo itself, and hide what the tail does

    def __init__(self, path):
        basis, _ = modes_and_tail()
        saved = torch.load(path, weights_only=True)
        self.network, self.telescope, self.with_tail = Network(basis), Telescope(basis, SIDE), saved["with_tail"]
        self.network.load_state_dict(saved["weights"])

    @torch.no_grad()
    def restore(self, patch):
        """The image, which still has the burst's mean halo, since that is wider than a patch."""
        frames = torch.from_numpy(patch.frames).transpose(0, 1)[None]
        transfers = self.telescope.transfers(self.network(spectra_of(frames)))
        if self.with_tail:
            strengths = patch.variance_scales
            transfers = transfers * (mean_tail(strengths, SIDE) / mean_tail(strengths.mean(), SIDE))[:, None]
        found = best_object(spectra_of(frames, fall=(SIDE - PATCH) / 2), transfers)[0]
        image = frames.mean() * (1 + fft.irfft2(found * (frequencies(SIDE) < PASSED)))
        return kit.PatchResult(image.numpy())

    def stated_response(self, field, frequency):
        """The mean halo, which the driver divides out of the whole field."""
        if not self.with_tail:
            return np.ones_like(frequency)
        return np.interp(frequency, frequencies(1024)[0], mean_tail(field.patch(0, 0).variance_scales.mean(), 1024)[0])


class NeuralRestoreStep(kit.EngineStep):
    """Restore pairs of frames by a trained network."""

    method = "neural"

    weights = sd_plugin.Parameter(Path, None, "The file that the training has written.", required=True)
    patch = sd_plugin.Parameter(int, PATCH, "The side of the patches that it was trained on.", choices=(PATCH,))

    def check(self, burst):
        """Refuse any other telescope than the one that it was trained for."""
        defocus = [round(camera.defocus.to_value("rad") / DEFOCUS, 2) for camera in burst.cameras.of("defocused")]
        is_same = all(u.isclose(getattr(burst.optics, name), value, rtol=0.01) for name, value in OPTICS.items())
        needed = "the network needs 1 m, 500 nm, 0.045 arcsec, and one camera with one wave of defocus"
        return super().check(burst) + [needed] * (defocus != [1] or not is_same)

    def engine(self, burst):
        """With the trained network."""
        return NeuralEngine(self.weights)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train the network on simulated pairs of frames.")
    parser.add_argument("weights", help="the file to write")
    parser.add_argument("--no-tail", action="store_true", help="leave the mean tail out of its model")
    given = parser.parse_args()
    history = train(given.weights, with_tail=not given.no_tail)
    print(f"The metric has fallen from {np.mean(history[:10]):.3f} to {np.mean(history[-100:]):.3f}")
