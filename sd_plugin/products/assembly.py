"""From what an engine has restored, camera by camera, to an image with its headers, tables and parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.cameras import Channel, Scan
from sd_plugin.data.header import set_unit, unit_of
from sd_plugin.data.presets import instrument_of, telescope_of
from sd_plugin.data.records import as_sum, frame_table, linked_header, state_table
from sd_plugin.data.roles import FOCUS
from sd_plugin.products.product import Product
from sd_plugin.products.psf import transfer_table
from sd_plugin.products.restored import RestoredImage
from sd_plugin.products.scan import RestoredScan
from sd_plugin.support.arrays import Array, each_frame, empty_cube
from sd_plugin.support.errors import some_of


@dataclass(frozen=True, eq=False)
class CameraResult:
    """What an engine has restored from one camera's frames.

    Attributes
    ----------
    planes : numpy.ndarray
        float32, (objects, rows, columns), in the frames' unit: a plane for each of the camera's ``groups()``.
    noise : numpy.ndarray
        The typical standard error of a pixel in each plane.
    noise_map : numpy.ndarray or None
        The standard error of each pixel of the `planes`, if that varies. An image's may be (rows, columns).
    transfer : numpy.ndarray or None
        (objects, frequencies): each plane's own transfer function, at even steps from zero to the diffraction limit.
    keywords : mapping
        The engine's own `Card` objects, with their values.
    false_polarisation, traces : numpy.ndarray or None
        For each plane of a scan, the false signal as a fraction of the intensity, and the wide band at its instants.
    """

    planes: Array
    noise: Array
    noise_map: Array | None = None
    transfer: Array | None = None
    keywords: Mapping[cards.Card, Any] = field(default_factory=dict)
    false_polarisation: Array | None = None
    traces: Array | None = None


def restored_image(
    burst: Burst, results: Sequence[CameraResult], *, lit: Array | None = None, gusts: Array | None = None
) -> RestoredImage:
    """The wide band's image, with a part for each linked object and scan. An engine's step returns it.

    Parameters
    ----------
    burst : Burst
        What was restored.
    results : sequence of CameraResult
        The wide band's, and then one for each of ``burst.cameras.unfitted``.
    lit : numpy.ndarray, optional
        (rows, columns), true where the level and the contrast of a scan's planes are to be measured.
    gusts : numpy.ndarray, optional
        By how much each frame's (D/r0)^(5/3) was found to exceed what its r0 says.

    Returns
    -------
    RestoredImage
        With coordinates, dates, masks and the tables of frames and states.
    """
    gusts = np.zeros(len(burst.data)) if gusts is None else gusts
    wide, *others = results
    parts: dict[str, Product] = {}
    for camera, result in zip(burst.cameras.unfitted, others, strict=True):
        if isinstance(camera, Scan):
            parts[camera.name] = _scan(burst, camera, result).measured(lit)
        else:
            parts[camera.name] = _image(burst, camera, result, gusts)
    image = _image(burst, burst.cameras.focus, wide, gusts)
    for number, scan in enumerate(burst.scans, start=1):
        cards.SDSCAN.put(image.meta, scan.name, number)
    missing = [name for scan in burst.scans for name in scan.missing]
    cards.SDLACKS.put(image.meta, some_of(missing, 4) or None)
    return image.replace(parts=parts)


def _header(burst: Burst, camera: Channel, result: CameraResult) -> fits.Header:
    header = burst.meta.copy() if camera.role == FOCUS else linked_header(burst.meta, camera.meta, camera.wavelength)
    cards.remove(header, *cards.MEASURES)
    as_sum(header, burst, camera)
    set_unit(header, _unit(burst, camera))
    if burst.scans and camera.role.shows != "object":
        header.remove("STATE", ignore_missing=True)
    r0 = burst.seeing.r0
    measured = burst.seeing.measured
    false = result.false_polarisation
    keywords = {
        cards.ATMOS_R0: None if r0 is None else r0[camera.instants].mean().to_value(u.m),
        cards.SDR0ERR: None if r0 is None else burst.seeing.error * r0[camera.instants].mean().to_value(u.m) or None,
        cards.SDR0GUES: (burst.seeing.is_checked and burst.seeing.unknown) or None,
        cards.SDR0SEEN: measured and measured[0],
        cards.SDR0SERR: measured and measured[0] * measured[1],
        cards.SDFORMAT: 1,
        cards.SDFRAMES: len(camera.data),
        cards.SDCUTOFF: burst.optics.cutoff_at(camera.wavelength),
        cards.SDDIAM: burst.optics.diameter.to_value(u.m),
        cards.SDOBSCUR: burst.optics.obscuration,
        cards.SDWAVE: camera.wavelength.to_value(u.m),
        cards.SDNOISE: float(f"{np.median(result.noise):.4g}"),
        cards.SDFALPOL: None if false is None else np.sqrt(np.mean(false**2)),
    }
    for card, value in (keywords | dict(result.keywords)).items():
        card.put(header, value)
    return header


def _image(burst: Burst, camera: Channel, result: CameraResult, gusts: Array) -> RestoredImage:
    pixels = np.array(_with_blank(result.planes[0], camera), np.float32)
    noise = (
        np.full_like(pixels, result.noise[0])
        if result.noise_map is None
        else np.array(result.noise_map).reshape(pixels.shape)
    )
    image = RestoredImage(
        pixels,
        unit=_unit(burst, camera),
        meta=_header(burst, camera, result),
        wcs=burst.wcs,
        mask=_mask(camera),
        uncertainty=StdDevUncertainty(noise),
    )
    spreads = [frame[::2, ::2].std() for frame in each_frame(camera.data)]
    typical = camera.data[np.argsort(spreads)[len(spreads) // 2]]
    if result.transfer is not None:
        image.tables = {"TRANSFER": transfer_table(result.transfer[0], image.meta[cards.SDCUTOFF])}
    return image.replace(
        frames=frame_table(burst, camera.instants, gusts, with_dropped=camera.role == FOCUS),
        raw=np.array(_with_blank(typical, camera), np.float32),
    )


def _scan(burst: Burst, camera: Scan, result: CameraResult) -> RestoredScan:
    shape = (camera.states[-1].tuning + 1, -1, *camera.data.shape[1:])
    false = result.false_polarisation
    states = state_table(burst, camera)
    states["NOISE"] = _for_every_state(result.noise, camera)
    states["FALSE_POLARISATION"] = np.nan if false is None else _for_every_state(false, camera)
    header = _header(burst, camera, result)
    cards.SDCUBE.put(header, 1)
    if telescope_of(instrument_of(burst.meta)) == "SST":
        header.setdefault("WAVEREF", ("air", "the tunings are wavelengths in air"))
    if camera.blank is not None:
        for plane in each_frame(result.planes):
            plane[:] = _with_blank(plane, camera)
    planes = _for_every_state(result.planes, camera).reshape(shape)
    noise = None if result.noise_map is None else _for_every_state(result.noise_map, camera).reshape(shape)
    scan = RestoredScan._of_states(planes, header, {"STATES": states}, mask=_mask(camera), noise=noise)
    if result.transfer is not None:
        by_state = _for_every_state(result.transfer, camera).reshape(*scan.data.shape[:2], -1)
        scan.tables = {**scan.tables, "TRANSFER": transfer_table(by_state, header[cards.SDCUTOFF])}
    scan.calibration = replace(camera.calibration, gains=None)
    if scan.calibration.cavity is not None:
        scan.maps = {"CAVITY": scan.calibration.on_grid(scan.calibration.cavity)}
    if result.traces is not None:
        scan.traces = _for_every_state(result.traces, camera).reshape(shape)
    return scan


def _for_every_state(values: Array, camera: Scan) -> Array:
    """With NaN in the places of the states that have no frames."""
    present = np.unique(camera.frame_states)
    if len(present) == len(camera.states):
        return values
    whole = empty_cube((len(camera.states), *np.shape(values)[1:]))
    whole[:] = np.nan
    whole[present] = values
    return whole


def _unit(burst: Burst, camera: Channel) -> u.UnitBase:
    return burst.unit if camera.role == FOCUS else unit_of(camera.meta) or burst.unit


def _mask(camera: Channel) -> Array:
    return np.zeros(camera.data.shape[1:], bool) if camera.mask is None else np.asarray(camera.mask, bool)


def _with_blank(pixels: Array, camera: Channel) -> Array:
    """With the areas that show no image at their original level."""
    return pixels if camera.blank is None else np.where(np.isnan(camera.blank), pixels, camera.blank)
