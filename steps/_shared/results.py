"""From what the solver returns to restored images and cubes, with their headers and tables."""

import json
from collections.abc import Sequence
from typing import Any, cast

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table

from sd_plugin import Burst, Channel, RestoredImage, RestoredScan, Scan
from sd_plugin.data import cards
from sd_plugin.data.header import set_unit, unit_of
from sd_plugin.data.products import as_sum, frame_table, linked_header, state_table
from sd_plugin.field.mosaic import Mosaic, lit_shares, patch_corners, well_lit
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.restoration import Field, Restored
from sd_plugin.optics.imaging import FOCUS
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.support.arrays import Array, each_frame, empty_cube


def restored_image(burst: Burst, method: Method, field: Field) -> RestoredImage:
    """The wide band's image, with its linked objects and scans."""
    count = len(burst.linked)
    main = _image(burst, burst.channels[0], method, field.wide, field)
    efficiency = np.array(method.tail.efficiency)
    tilt = method.basis.tilt_per_pixel(burst.optics.cutoff)
    for number, aberration in enumerate(camera_aberrations(field)[1:], start=1):
        cards.SDFOCUS.put(main.meta, aberration[FOCUS] / ONE_WAVE, number)
        cards.SDABER.put(main.meta, json.dumps(aberration.round(4).tolist()), number)
    if found := field.calibration:
        cards.SDWIND.put(main.meta, found.conditions.wind)
        cards.SDHIGH.put(main.meta, found.conditions.high if len(field.fits) > 1 else None)
        if len(found.efficiency) > 2:
            cards.SDAOEFF.put(main.meta, found.efficiency.mean())
            modes = np.arange(1, len(found.efficiency) + 1)
            main.ao = Table({"MODE": modes, "EFFICIENCY": found.efficiency, "ERROR": found.efficiency_error})
            efficiency = found.efficiency[len(method.basis) :] if not method.efficiency_known else efficiency
    cards.SDTAILEF.put(main.meta, json.dumps(efficiency.round(3).tolist()) if len(efficiency) else None)
    for number, scan in enumerate(burst.scans, start=1):
        cards.SDSCAN.put(main.meta, scan.name, number)
    return main.replace(
        patches=_patch_table(field.fits, method.patch, main.mask),
        wavefronts=np.array([fit.wavefronts(tilt) for fit in field.fits], np.float32),
        linked={
            each.name: _image(burst, each, method, own, field)
            for each, own in zip(burst.linked, field.others, strict=False)
        },
        scans={
            each.name: _cube(burst, each, method, own, field.lit)
            for each, own in zip(burst.scans, field.others[count:], strict=True)
        },
    )


def camera_aberrations(field: Field) -> Array:
    """Each channel's Zernike coefficients in radians: the median over the patches that were fitted."""
    return np.asarray(
        np.median([fit.aberrations for fit in [each for each in field.fits if each.misfits] or field.fits], 0)
    )


def _header(burst: Burst, channel: Channel, method: Method, result: Restored, lit: Array) -> fits.Header:
    main = channel.data is burst.data
    header = burst.meta.copy() if main else linked_header(burst.meta, channel.meta, channel.wavelength)
    cards.remove(header, *cards.MEASURES)
    as_sum(header, burst, channel)
    set_unit(header, burst.unit if main else unit_of(channel.meta) or burst.unit)
    if burst.scans and channel not in burst.linked:
        header.remove("STATE", ignore_missing=True)
    found = {
        cards.ATMOS_R0: None if burst.r0 is None else burst.r0[channel.instants].mean().to_value(u.m),
        cards.SDFORMAT: 1,
        cards.SDTAIL: method.kind.name,
        cards.SDMODES: len(method.basis),
        cards.SDPATCH: method.patch,
        cards.SDTAPER: method.taper or None,
        cards.SDFRAMES: len(channel.data),
        cards.SDCUTOFF: burst.optics.cutoff * float(burst.optics.wavelength / channel.wavelength),
        cards.SDDIAM: method.diameter,
        cards.SDOBSCUR: burst.optics.obscuration,
        cards.SDWAVE: channel.wavelength.to_value(u.m),
        cards.SDR0SENS: result.r0_sensitivity,
        cards.SDRELERR: result.errors[0] if np.isfinite(result.errors[0]) else None,
        cards.SDNOISE: float(f"{np.median(_lit_noise(result, lit, method)):.4g}"),
        cards.SDFALPOL: None if result.false_polarisation is None else np.sqrt(np.mean(result.false_polarisation**2)),
    }
    for card, value in found.items():
        card.put(header, value)
    return header


def _image(burst: Burst, channel: Channel, method: Method, result: Restored, field: Field) -> RestoredImage:
    gusts = np.mean([fit.gusts for fit in field.fits], axis=0)
    main, pixels = channel.data is burst.data, _with_blank(result.images[0], channel.blank)
    noise = Mosaic(1, pixels.shape, method.patch)
    for corner, rms in zip(patch_corners(pixels.shape, method.patch), result.noise[0], strict=True):
        noise.add(corner, np.array(rms, np.float32))
    image = RestoredImage(
        np.array(pixels, np.float32),
        unit=burst.unit if main else unit_of(channel.meta) or burst.unit,
        meta=_header(burst, channel, method, result, field.lit),
        wcs=burst.wcs,
        mask=_mask(channel),
        uncertainty=StdDevUncertainty(noise.planes[0]),
    )
    typical = np.argsort([frame[::2, ::2].std() for frame in each_frame(channel.data)])[len(channel.data) // 2]
    raw = np.array(_with_blank(channel.data[typical], channel.blank), np.float32)
    return image.replace(frames=frame_table(burst, channel.instants, gusts, with_dropped=main), raw=raw)


def _cube(burst: Burst, scan: Scan, method: Method, result: Restored, lit: Array) -> RestoredScan:
    present, shape = np.unique(scan.frame_states), (scan.states[-1].tuning + 1, -1, *scan.data.shape[1:])

    def spread(planes: Any) -> Array:
        """With NaN in the places of the states that have no frames."""
        if len(present) == len(scan.states):
            return cast("Array", planes)
        whole = empty_cube((len(scan.states), *planes.shape[1:]))
        whole[:], whole[present] = np.nan, planes
        return whole

    table = state_table(burst, scan)
    table["NOISE"], table["FALSE_POLARISATION"] = (
        spread(np.median(_lit_noise(result, lit, method), axis=1)),
        spread(result.false_polarisation),
    )
    header = _header(burst, scan, method, result, lit)
    cards.SDCUBE.put(header, 1)
    for plane in each_frame(result.images) if scan.blank is not None else ():
        plane[:] = _with_blank(plane, scan.blank)
    cube = RestoredScan._assembled(spread(result.images).reshape(shape), header, table, _mask(scan))
    return cube.replace(traces=spread(result.traces).reshape(shape))._measured(lit)


def _lit_noise(result: Restored, lit: Array, method: Method) -> Array:
    """Each object's noise in the patches that are well lit."""
    shares = lit_shares(lit, method.patch)
    best = set(well_lit(shares))
    return result.noise[:, [corner in best for corner in shares]]


def _mask(channel: Channel) -> Array:
    return np.zeros(channel.data.shape[1:], bool) if channel.mask is None else np.asarray(channel.mask, bool)


def _with_blank(pixels: Array, blank: Array | None) -> Array:
    return pixels if blank is None else np.where(np.isnan(blank), pixels, blank)


def _patch_table(fits: Sequence[PatchFit], size: int, mask: Array) -> Table:
    rows = []
    for fit in fits:
        (top, left), flag = fit.corner, "ok" if fit.misfits else "no structure"
        if mask[top : top + size, left : left + size].mean() > 0.25:
            flag = "partly blank" if fit.misfits else flag
        rows.append((left + (size - 1) / 2, top + (size - 1) / 2, size, fit.misfits[-1] if fit.misfits else 0.0, flag))
    return Table(rows=rows, names=("X", "Y", "SIZE", "MISFIT", "FLAG"))
