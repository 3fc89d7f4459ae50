"""The ways in which the tail can enter the model, one for each value of the option ``tail``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import ClassVar

import numpy as np

from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.mfbd.settings.model import TAIL
from sd_plugin.optics.imaging import resample_phase
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.tail import Tail
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameTails:
    """What is known of the tails in some frames of a burst.

    Attributes
    ----------
    statistics : Tail
        Those of a tail at D/r0 = 1.
    variance_scales : numpy.ndarray
        Each frame's (D/r0)^(5/3).
    burst_scale : float
        The (D/r0)^(5/3) of the burst's mean halo.
    instants : numpy.ndarray
        The number of each frame's wavefront.
    burst_instants : int
        How many wavefronts the whole burst has.
    seed : int
        Of random tails.
    """

    statistics: Tail
    variance_scales: Array
    burst_scale: float
    instants: Array
    burst_instants: int
    seed: int

    def attenuation(self, band: Band) -> Array:
        """−log T at D/r0 = 1. Zero frequency has the value at half a sample, so that it has some speckle too."""
        frequency = np.maximum(band.frequency, 0.5 / band.width)
        return self.statistics.structure_function(frequency).astype(np.float32) / 2

    def speckle(self, attenuation: Array) -> Array:
        """Each frame's 1 − T²."""
        return np.asarray(1 - np.exp(np.outer(-2 * self.variance_scales.astype(np.float32), attenuation)))


@dataclass(frozen=True, eq=False, kw_only=True)
class TailModel:
    """The tail as a patch's model sees it.

    Attributes
    ----------
    halos : numpy.ndarray
        Each frame's mean transfer function T over the burst's, on the band.
    speckle : numpy.ndarray
        Each frame's unexplained variance on the band, up to a factor that is fitted.
    fading : numpy.ndarray
        −log T at the burst's mean (D/r0)^(5/3) if each frame's is to be fitted, and else zeros.
    phases : numpy.ndarray or None
        Each frame's fixed random tail on the pupil's grid.
    """

    halos: Array
    speckle: Array
    fading: Array
    phases: Array | None = None


@dataclass(frozen=True)
class TailTerm(ABC):
    """What stands for the tail in a patch's transfer functions."""

    #: Whether the burst's mean halo stays in a patch's object, to be divided out of the whole field.
    leaves_mean_halo: ClassVar[bool] = False
    #: Whether it is a phase, whose fine scales need all of the pupil's samples.
    needs_fine_pupil: ClassVar[bool] = False

    @abstractmethod
    def model(self, frames: FrameTails, transfer: Transfer, *, fit_gusts: bool) -> TailModel:
        """The term on a transfer's band. With `fit_gusts`, each frame's (D/r0)^(5/3) is still to be fitted."""


class NoTail(TailTerm):
    """Nothing, as in classic MFBD."""

    def model(self, frames: FrameTails, transfer: Transfer, *, fit_gusts: bool) -> TailModel:
        """No halo, and frames that are weighted alike."""
        ones = _ones(frames, transfer.band)
        return TailModel(halos=ones, speckle=ones, fading=0 * ones[0])


class MeanTail(TailTerm):
    """The tail's expected effect on the transfer function."""

    leaves_mean_halo = True

    def model(self, frames: FrameTails, transfer: Transfer, *, fit_gusts: bool) -> TailModel:
        """Each frame's halo over the burst's."""
        attenuation = frames.attenuation(transfer.band)
        speckle = frames.speckle(attenuation)
        attenuation[transfer.band.frequency == 0] = 0  # a halo loses no light
        excess = (frames.variance_scales - frames.burst_scale).astype(np.float32)
        halos = np.exp(np.maximum(np.outer(-excess, attenuation), -TAIL.most_attenuation))
        fading = attenuation * np.float32(np.mean(frames.variance_scales) if fit_gusts and len(halos) > 1 else 0)
        return TailModel(halos=halos, speckle=speckle, fading=fading)


class RandomTail(TailTerm):
    """One random tail for each wavefront: statistical diversity as it was published.

    References
    ----------
    .. [1] Löfdahl, M. G. & Hillberg, T. (2022), "Multi-frame blind deconvolution and phase diversity with
       statistical inclusion of uncorrected high-order modes". arXiv:2205.13650
    """

    needs_fine_pupil = True

    def model(self, frames: FrameTails, transfer: Transfer, *, fit_gusts: bool) -> TailModel:
        """Each frame's random phase, scaled to its r0."""
        tails = _random_tails(frames.statistics, frames.seed, transfer.pupil.width, frames.burst_instants)
        amplitudes = np.sqrt(frames.variance_scales, dtype=np.float32)
        return TailModel(
            halos=_ones(frames, transfer.band),
            speckle=frames.speckle(frames.attenuation(transfer.band)),
            fading=np.zeros(len(transfer.band.ring), np.float32),
            phases=tails[frames.instants] * amplitudes[:, None, None],
        )


@dataclass(frozen=True, kw_only=True)
class TailKind:
    """How the tail enters a restoration.

    Attributes
    ----------
    name : str
        The option's value.
    in_fit, in_object : TailTerm
        What stands for the tail while the wavefronts are fitted, and while an object is solved for.
    uses_r0 : bool
        Whether the result's contrast rests on r0.
    self_calibrates : bool
        Whether the frames are destretched, and the restoration's response is measured and divided out.

    References
    ----------
    ``post`` compensates after a classic fit, as [1]_ proposed, but with the analytic mean in place of random draws.

    .. [1] Scharmer, G. B. et al. (2010), "High-order aberration compensation with multi-frame blind deconvolution
       and phase diversity image restoration techniques".
    """

    name: str
    in_fit: TailTerm
    in_object: TailTerm
    uses_r0: bool = True
    self_calibrates: bool = False


AUTO = TailKind(name="auto", in_fit=MeanTail(), in_object=MeanTail(), self_calibrates=True)
RANDOM = TailKind(name="random", in_fit=RandomTail(), in_object=RandomTail())
MEAN = TailKind(name="mean", in_fit=MeanTail(), in_object=MeanTail())
POST = TailKind(name="post", in_fit=NoTail(), in_object=MeanTail())
NONE = TailKind(name="none", in_fit=NoTail(), in_object=NoTail(), uses_r0=False)

#: Each kind by its name.
TAIL_KINDS = {kind.name: kind for kind in (AUTO, RANDOM, MEAN, POST, NONE)}


def _ones(frames: FrameTails, band: Band) -> Array:
    return np.ones((len(frames.variance_scales), len(band.ring)), np.float32)


@lru_cache(maxsize=4)
def _random_tails(statistics: Tail, seed: int, width: float, count: int) -> Array:
    """Tails that are the same on every grid, so that the object is solved for with those of the fit."""
    samples = max(TAIL.least_samples, TAIL.samples_per_root_mode * np.sqrt(statistics.modes))
    fine = Pupil(samples, statistics.obscuration)
    tails = islice(statistics.draw(fine.width, np.random.default_rng([seed, 1])), count)
    return np.array([resample_phase(tail, fine, Pupil(width, fine.obscuration)) for tail in tails])
