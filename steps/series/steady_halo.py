"""The step ``steady_halo``."""

import json
from collections.abc import Sequence

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin import Parameter, Step, warn
from sd_plugin.engine_step.assumptions import error_from_r0
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.field.filling import filled
from sd_plugin.field.response import FREQUENCIES, divide
from sd_plugin.kit import ImageSequence, Member, as_sequence, cards, remark
from sd_plugin.optics import turbulence
from sd_plugin.optics.tail import Tail
from sd_plugin.steps._shared.findings import findings_of
from sd_plugin.support.arrays import Array
from sd_plugin.timeseries.detail import Detail, Scales
from sd_plugin.timeseries.settings import HALO
from sd_plugin.timeseries.steadiness import Gauge, Steadied, steady_halos

_NEEDED = (cards.ATMOS_R0, cards.SDDIAM, cards.SDWAVE, cards.SDCUTOFF, cards.SDMODES, cards.SDOBSCUR)
_UNCALIBRATED = 0.03  # the relative error of a contrast that states none
_CONSTANT = 0.002  # an r0 that varies by less than this share was given as one value
_FAR = 0.1  # of r0: a log that is off by more is warned of
_LITTLE_GAINED = 0.6  # of the scale's first error, if more is left


class SteadyHaloStep(Step):
    """Correct each burst's halo by its neighbours', and fit the scale of r0 so that the contrast does not follow it."""

    needs = ("sequence", "matches")
    solarnet = "SD-STEADY-HALO"

    keep_halo = Parameter(bool, False, "Leave each image's contrast as it was restored.")
    workers = workers_parameter()

    def process(self, data: NDData) -> NDData:
        """Return the sequence with the corrections, and with each burst's r0 as the series shows it."""
        sequence = as_sequence(data)
        geometry, photometry = findings_of(sequence)
        chain = geometry.chain
        members = [sequence.members[number] for number in chain.good]
        headers = [each.header for each in members]
        if self.keep_halo:
            return data
        if sequence.times is None or not all(map(_has_halo_model, headers)):
            remark("the halo is not steadied, for that takes images with times that this package has restored with SD")
            return data

        used = np.array([_variance_scale(header, header[cards.ATMOS_R0]) for header in headers])
        typical = members[int(np.argsort(used)[len(used) // 2])]
        shape = _tail(typical.header).structure_function(FREQUENCIES) / 2
        loss = _contrast_loss(typical, shape, chain.scales)
        gauge, from_log = _gauge(headers, loss * used)
        errors = np.array([_own_error(header) for header in headers])
        found = steady_halos(sequence.times[chain.good], photometry.contrasts - loss * used, gauge, errors)
        _warn_of_scale(found, gauge, from_log=from_log)

        true = np.maximum(found.halos / loss, turbulence.CALMEST * used)
        added = np.zeros(len(sequence.members))
        added[chain.good] = true - used
        result = sequence.divided_by(_responses(sequence, np.outer(added, shape)))
        result.table["R0"][chain.good] *= (true / used) ** (-3 / 5)
        sensitivity = np.mean([error_from_r0(header.get(cards.SDR0SENS, 0), 3 / 5) for header in headers])
        from_scale = sensitivity * true.mean() / used.mean() * found.scale_error
        cards.SDRELERR.put(result.meta, np.hypot(errors.mean(), from_scale))
        cards.SDR0SCAL.put(result.meta, found.scale ** (-3 / 5))
        return result


def _gauge(headers: Sequence[fits.Header], halos: Array) -> tuple[Gauge, bool]:
    """The halos that a log's r0 gives; or else those that each burst's frames have shown. And whether it is a log."""
    stated = np.mean([header.get(cards.SDR0ERR, np.nan) / header[cards.ATMOS_R0] for header in headers]) * 5 / 3
    if halos.std() >= _CONSTANT * halos.mean() and not any(cards.SDR0GUES in header for header in headers):
        error, trust = (HALO.log_error, HALO.log_trust) if np.isnan(stated) else (float(stated), 0.0)
        return Gauge(halos=halos, error=error, least_error=HALO.least_log_error, trust=trust), True
    seen = np.array([(header[cards.ATMOS_R0] / header.get(cards.SDR0SEEN, np.nan)) ** (5 / 3) for header in headers])
    if np.isnan(stated) and np.isfinite(seen).all():  # one value was given for all, and it holds on average
        halos = halos * seen / seen.mean()
    error = float(np.nan_to_num(stated, nan=HALO.guess_error))
    return Gauge(halos=halos, error=error, least_error=HALO.least_frames_error), False


def _has_halo_model(header: fits.Header) -> bool:
    without_halo = header.get(cards.SDMETHOD) == "speckle" or header.get(cards.SDTAIL, "none") != "none"
    return without_halo and all(card in header for card in _NEEDED)


def _variance_scale(header: fits.Header, r0: float) -> float:
    return float(turbulence.variance_scale(np.array(r0), header[cards.SDDIAM], header[cards.SDWAVE]))


def _tail(header: fits.Header) -> Tail:
    return Tail(header[cards.SDMODES], header[cards.SDOBSCUR], tuple(json.loads(header.get(cards.SDTAILEF, "[]"))))


def _own_error(header: fits.Header) -> float:
    """The contrast's relative error at a known r0."""
    from_r0 = error_from_r0(header.get(cards.SDR0SENS, 0), header.get(cards.SDR0ERR, 0) / header[cards.ATMOS_R0])
    stated = header.get(cards.SDRELERR)
    return _UNCALIBRATED if stated is None else float(np.sqrt(max(stated**2 - from_r0**2, HALO.solar_flicker**2)))


def _contrast_loss(member: Member, shape: Array, scales: Scales) -> float:
    """By how much a halo of this `shape` lowers the logarithm of the contrast that the matches follow."""
    image = member.guide()
    lost = np.isnan(image)
    hazy = divide(filled(image, lost), np.exp(shape), member.header[cards.SDCUTOFF])
    sharp, soft = (Detail.of(np.where(lost, np.nan, each), scales) for each in (image, hazy))
    where = sharp.lit if sharp.lit.any() else sharp.seen
    return float(np.log(sharp.pixels[where].std(dtype=float) / soft.pixels[where].std(dtype=float)))


def _responses(sequence: ImageSequence, attenuations: Array) -> dict[str, Array]:
    """The phase variance goes as the inverse square of each camera's wavelength."""
    wide = sequence.meta[cards.SDWAVE]
    responses = {}
    for name, members in sequence.cameras.items():
        own = next(each for each in members if each).header.get(cards.SDWAVE, wide)
        responses[name] = np.exp(-attenuations * (wide / own) ** 2)
    return responses


def _warn_of_scale(found: Steadied, gauge: Gauge, *, from_log: bool) -> None:
    factor = found.scale ** (-3 / 5)
    error = 3 / 5 * found.scale_error
    if found.scale_error > _LITTLE_GAINED * gauge.error:
        cause = "the series is short" if len(found.halos) < 2 * HALO.fewest_bursts else "the seeing hardly varies"
        warn(f"{cause}, so the scale of r0 is known only to {error:.0%}. The contrast's error is widened for that")
    elif from_log and abs(np.log(factor)) > max(_FAR, 2 * error):
        warn(
            f"the contrast follows the seeing, as if r0 were {factor:.2f} +- {factor * error:.2f} times what the log "
            "says. The series is corrected for that; check the log's calibration and its wavelength"
        )
