"""The point-spread functions that a restoration has found, from what its result records."""

import json
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
import scipy.fft
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.optics import turbulence
from sd_plugin.optics.imaging import aberration_phase, point_spread, radial_frequency
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.tail import Tail
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

_BLOCK_POINTS = 2**19  # of the PSFs that are formed at once


def point_spread_of(
    image: Any, places: Array, frames: Array | None, size: int, *, motion: bool, scale: float = 1.0
) -> list[Array]:
    """At each x and y of a restored image, the mean PSF of these frames or of all, with its centre at half its size.

    `scale` is the image's wavelength over that of the PSFs.
    """
    header = image.meta
    if image.wavefronts is None or image.patches is None or cards.SDDIAM not in header:
        raise InputError(
            "a PSF needs the wide band's whole image from MFBD, of version 0.2 or later; a slice or a speckle "
            "reconstruction has no wavefronts"
        )
    frames = np.arange(image.wavefronts.shape[1]) if frames is None else frames
    modes = image.wavefronts.shape[2]
    cutoff = header[cards.SDCUTOFF] * scale
    hole = header[cards.SDOBSCUR]
    pupil = Pupil(size * cutoff, hole)
    frequency = radial_frequency((size, size)) / cutoff
    shapes = kl_basis(modes, hole).sample(pupil.width).reshape(modes, -1) * np.float32(scale)
    shapes[:2] *= motion
    static = scale * aberration_phase(pupil, json.loads(header.get(cards.SDSTATIC, "[0]")))
    half = np.zeros(frequency.shape, np.float32)
    variance_scales = np.zeros(len(frames), np.float32)
    if header[cards.SDTAIL] != "none":
        tail = Tail(modes, hole, tuple(json.loads(header.get(cards.SDTAILEF, "[]"))))
        half[:] = tail.structure_function(frequency) / 2 * scale**2
        lengths = header[cards.SDDIAM], header[cards.SDWAVE]
        variance_scales[:] = turbulence.variance_scale(np.asarray(image.frames["R0_SEEN"])[frames], *lengths)

    def mean_psf(patch: int) -> Array:
        total = np.zeros(frequency.shape, np.complex64)
        for some in np.array_split(
            np.arange(len(frames)), min(len(frames), -(-len(frames) * size**2 // _BLOCK_POINTS))
        ):
            phases = (image.wavefronts[patch, frames[some]] @ shapes).reshape(-1, pupil.size, pupil.size)
            otfs = scipy.fft.rfft2(point_spread(pupil, phases + static, size))
            total += np.sum(otfs * np.exp(-variance_scales[some, None, None] * half), axis=0)
        return np.asarray(np.fft.fftshift(scipy.fft.irfft2(total / len(frames), (size, size))), np.float32)

    centres = np.transpose([image.patches["X"], image.patches["Y"]])
    nearest = [int(np.linalg.norm(centres - place, axis=1).argmin()) for place in places]
    psfs = {patch: mean_psf(patch) for patch in set(nearest)}
    return [psfs[patch] for patch in nearest]


def transfer_table(transfer: Array, cutoff: float) -> Table:
    """A row for each frequency, from transfer functions that run along their last axis to the diffraction limit."""
    frequency = np.linspace(0, cutoff, transfer.shape[-1]) / u.pix
    return Table({"FREQUENCY": frequency, "TRANSFER": np.moveaxis(transfer, -1, 0).astype(np.float32)})


def residual_psf_of(tables: Mapping[str, Table], size: int, place: tuple[int, ...] = ()) -> Array:
    """The PSF of the transfer function in a product's tables, for the plane at this place."""
    if "TRANSFER" not in tables:
        raise InputError(
            "no transfer function is recorded here; open the file with from_file, or if it is of version 0.2 or "
            "earlier, restore the frames again"
        )
    check_psf_size(size)
    table = tables["TRANSFER"]
    transfer = np.moveaxis(np.asarray(table["TRANSFER"], float), 0, -1)[place]
    spectrum = np.interp(radial_frequency((size, size)), np.asarray(table["FREQUENCY"]), transfer)
    return np.asarray(np.fft.fftshift(scipy.fft.irfft2(spectrum, (size, size))), np.float32)


def check_psf_size(size: int) -> None:
    """Refuse a side in pixels that makes no sense."""
    if not 16 <= size <= 4096:
        raise InputError(f"size: {size} is outside the range from 16 to 4096 pixels")
