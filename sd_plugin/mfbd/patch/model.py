"""The statistical model of one patch: its metric, gradient, weights and object.

An image's spectrum is D = F S T + error. S follows from the wavefront, T is the frame's mean halo, and the
error is noise plus the speckle of all that the wavefront leaves out. With weights w that are the error's
inverse variance, and an object F of radial power P that is integrated out, the metric is

    L = Σ [ log(Q + 1/P) − |C|² / (Q + 1/P) ] + constant,    C = Σ w S* D,    Q = Σ w |S|².

D is held divided by T, and w multiplied by T², so that T appears nowhere else.
"""

from typing import NamedTuple

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.spectra import load_spectra
from sd_plugin.fourier import kernels
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.mfbd.settings.model import WEIGHTS
from sd_plugin.mfbd.tail_kinds import TailModel
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


class Wavefronts(NamedTuple):
    """All that a fit can vary, or the metric's slopes with respect to it.

    Attributes
    ----------
    modes : numpy.ndarray
        (frames, modes) in radians.
    gusts : numpy.ndarray
        By how much each frame's tail is stronger than its r0 says, over the burst's mean (D/r0)^(5/3).
    cameras : numpy.ndarray
        Each channel's own Zernike coefficients in radians.
    """

    modes: Array
    gusts: Array
    cameras: Array

    def excess_scales(self, variance_scales: Array) -> Array:
        """The gusts as each frame's (D/r0)^(5/3) beyond these stated ones."""
        return np.asarray(variance_scales.mean() * (self.gusts - self.gusts.mean()))


class PatchModel:
    """One patch of one object, in units of its noise.

    `metric.set_wavefronts` gives it transfer functions. `refill` and `reweight` renew the data's edges and the
    weights from them, and so change the metric.

    Parameters
    ----------
    cutouts : Cutouts
        The data.
    transfer : Transfer
        The optics, on a band of the cut-outs' size.
    tail : TailModel
        The tail, on the same band.

    Attributes
    ----------
    scene : numpy.ndarray
        The object's spectrum, noise-filtered, over ``transfer.ramp``.
    uncertainty : numpy.ndarray
        Its variance, 1 / (Q + 1/P).
    inverse_power : numpy.ndarray
        1 / P.
    data, weights, otfs : numpy.ndarray
        D, w and S of each image on the band. The images run through the channels first, then the frames.
    emphasis : numpy.ndarray
        A factor on each frequency's term in the metric.
    misfit : float
        The residuals' rms beyond the noise over the images' rms, at middle frequencies.

    Notes
    -----
    This is the Gaussian likelihood of [1]_ for many frames and channels [2]_, with the tail of [3]_. Those papers
    put in the object's best estimate. Here it is integrated out, which adds the metric's logarithm.

    References
    ----------
    .. [1] Paxman, R. G., Schulz, T. J. & Fienup, J. R. (1992), "Joint estimation of object and aberrations by using
       phase diversity", J. Opt. Soc. Am. A 9, 1072. doi:10.1364/JOSAA.9.001072
    .. [2] Löfdahl, M. G. (2002), "Multi-frame blind deconvolution with linear equality constraints",
       Proc. SPIE 4792, 146. doi:10.1117/12.451791
    .. [3] Löfdahl, M. G. & Hillberg, T. (2022), "Multi-frame blind deconvolution and phase diversity with
       statistical inclusion of uncorrected high-order modes". arXiv:2205.13650
    """

    def __init__(self, cutouts: Cutouts, transfer: Transfer, tail: TailModel) -> None:
        self.cutouts = cutouts
        self.transfer = transfer
        self.tail = tail
        self.band = transfer.band
        frames = len(tail.halos)
        channels = transfer.channels
        points = len(self.band.ring)
        self.data, self.otfs = (np.empty((frames * channels, points), np.complex64) for _ in range(2))
        self.weights = np.empty((frames * channels, points), np.float32)
        self.scene = np.zeros(points, np.complex64)
        self.emphasis = np.ones(points, np.float32)
        self.misfit = 0.0
        self._noise = ((cutouts.noise / cutouts.noise[0]) ** 2).astype(np.float32)
        self._mean_speckle = tail.speckle.mean(axis=0)
        self.inverse_power = np.full(points, WEIGHTS.first_inverse_power)
        load_spectra(cutouts, self.band, tail.halos, self.data)
        self._set_weights(np.zeros(points))

    def solve(self, sums: Array) -> None:
        """Find the object from the images' `kernels.accumulate`."""
        self._projection = sums[0] + np.complex64(1j) * sums[1]
        self._coverage = sums[2]
        self.uncertainty = 1 / (self._coverage + self.inverse_power)
        self.scene = (self._projection * self.uncertainty).astype(np.complex64)

    @property
    def metric(self) -> float:
        """L, with the present transfer functions."""
        explained = np.abs(self._projection.astype(complex)) ** 2 * self.uncertainty
        return float(-(self.band.count * self.emphasis) @ (explained + np.log(self.uncertainty)))

    def refill(self) -> None:
        """Put the model's own images where the window falls and the field ends, which spares them a false edge."""
        load_spectra(self.cutouts, self.band, self.tail.halos, self.data, otfs=self.otfs, scene=self.scene)
        self._accumulate()

    def reweight(self) -> float:
        """Fit the error's variance to the residuals, and the object's radial power to its estimate.

        Returns the median of the new variance over the old.
        """
        own = np.abs(self.scene) ** 2 + self.uncertainty
        typical = self.band.ring_mean(own)
        before = self._variance
        # The window spreads a strong frequency's error to its weak neighbours.
        self._set_weights(self._fit_speckle(own + typical))

        # |C/Q|² is the object's power plus the error 1/Q, which the old weights may have misjudged.
        coverage = np.maximum(self._coverage.astype(float), TINY)
        error = self._variance / before / coverage
        trust = 1 / (error + typical) ** 2
        power = self.band.ring_mean(np.abs(self._projection / coverage) ** 2 - error, trust)
        # Filtering all of the speckle would cost the object as much power as filtering none would add.
        filtered = (1 + self._noise.sum() / self._variance) / 2
        error = self.band.ring_mean(error, trust)
        self.inverse_power = filtered / self.band.falling(np.maximum(power, WEIGHTS.least_power * error), error)
        self._accumulate()
        return float(np.median((self._variance / before)[self.band.inside > 0]))

    def settle(self) -> None:
        """`refill` and `reweight` until the false edges have faded."""
        for _ in range(WEIGHTS.most_refills):
            self.refill()
            if self.reweight() > WEIGHTS.settled_variance:
                return

    @property
    def noise_filter(self) -> Array:
        """The fraction of each frequency that `scene` passes."""
        return np.asarray(self._coverage * self.uncertainty)

    def noise_power(self) -> Array:
        """What each frequency of `image` adds to the variance of a pixel, from the cameras' noise."""
        passed = self._noise.sum() / self._variance * self._coverage * self.uncertainty**2
        return np.asarray(2 * self.band.count * passed * (self.cutouts.noise[0] / self.band.size) ** 2)

    def image(self) -> Array:
        """The restored patch, in the units of the frames."""
        return np.asarray(self.band.image(self.scene * self.transfer.ramp) * self.cutouts.unit + self.cutouts.level)

    def _fit_speckle(self, power: Array) -> Array:
        """The speckle's variance: the object's `power` times a radial factor."""
        band = self.band
        residuals = np.zeros(len(power), np.float32)
        # What the noise filter takes out is no residual. If it counted, a strong filter would sustain itself.
        unfiltered = (self._projection / np.maximum(self._coverage.astype(float), TINY)).astype(np.complex64)
        kernels.residual_power(self.otfs, self.data, self.tail.halos, unfiltered, residuals)
        excess = residuals / max(len(self.otfs) - 1, 1) - self._noise.mean()  # the object uses up one image
        expected = band.ring_mean(power * self._mean_speckle)
        # One factor serves all channels: a few images cannot tell which of them is wrong.
        speckle = power * np.maximum(band.ring_mean(excess) / expected, WEIGHTS.least_speckle)
        self.misfit = self._misfit(excess)
        return np.asarray(speckle)

    def _misfit(self, excess: Array) -> float:
        """The rms of the residuals' `excess` over the noise, relative to the focused images' rms."""
        low, high = WEIGHTS.misfit_band
        middle = self.band.count * ((self.band.frequency > low) & (self.band.frequency < high))
        stride = self.transfer.channels * max(1, len(self.tail.halos) // WEIGHTS.misfit_frames)
        signal = np.mean(np.abs(self.otfs[::stride]) ** 2, axis=0) * np.abs(self.scene) ** 2
        return float(np.sqrt(max(excess @ middle, 0) / (signal @ middle + middle.sum())))

    def _set_weights(self, speckle: Array) -> None:
        self._variance = np.sum(self._noise[:, None] + speckle * self._mean_speckle, axis=0)
        speckle = speckle.astype(np.float32)
        tail = self.tail
        kernels.set_weights(self._noise, speckle, tail.speckle, tail.halos, self.band.inside, self.weights)

    def _accumulate(self) -> None:
        sums = np.zeros((3, len(self.scene)), np.float32)
        kernels.accumulate(self.otfs, self.data, self.weights, sums)
        self.solve(sums)
