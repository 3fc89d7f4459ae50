"""The step ``one_resolution``."""

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import InputError, Parameter, Step
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.kit import Member, as_sequence
from sd_plugin.support.arrays import Array

_PERCENTILE = 20  # of the images' transfer functions, so that one poor image does not blur all
_MOST_GAIN = 2.0  # by which the poorest image's noise may be raised
_LEAST = 1e-4  # a transfer below this is none


class OneResolutionStep(Step):
    """Give every image the same transfer function, so that the seeing leaves no flicker at the finest scales."""

    needs = ("sequence",)
    solarnet = "SPATIAL-FILTERING"

    one_resolution = Parameter(
        bool, True, "Give every image the transfer function of the poorer ones, as for a k–ω diagram."
    )

    def process(self, data: NDData) -> NDData:
        """Return the sequence with the filters, and with the common transfer functions as tables."""
        if not self.one_resolution:
            return data
        sequence = as_sequence(data)
        good = sequence.table["FLAG"] != "spoilt"
        responses = {}
        tables = {}
        for name, members in sequence.cameras.items():
            recorded = [None if each is None else _transfer_table(each) for each in members]
            first = next(each for each in recorded if each is not None)
            blank = np.full(np.shape(first["TRANSFER"]), np.nan)
            transfers = np.array([blank if each is None else each["TRANSFER"] for each in recorded], float)
            common = _common(transfers[good])
            ratio = np.maximum(transfers, _LEAST) / np.maximum(common, _LEAST)
            responses[name] = _at_frequencies(np.maximum(np.nan_to_num(ratio, nan=1), 1 / _MOST_GAIN))
            frequency = np.asarray(first["FREQUENCY"]) / u.pix
            tables[name] = Table({"FREQUENCY": frequency, "TRANSFER": common.astype(np.float32)})
        return sequence.divided_by(responses).replace(transfers=tables)


def _transfer_table(member: Member) -> Table:
    if (table := member.extension("TRANSFER")) is None:
        raise InputError(f"{member.name}: records no transfer function; one resolution needs images of this version")
    return table


def _common(transfers: Array) -> Array:
    known = np.where(np.isnan(transfers).all(axis=0), 0, transfers)
    return np.asarray(np.minimum(np.nanpercentile(known, _PERCENTILE, axis=0), _MOST_GAIN * np.nanmin(known, axis=0)))


def _at_frequencies(values: Array) -> Array:
    """From even steps along the second axis to `FREQUENCIES` along the last."""
    steps = np.linspace(0, 1, values.shape[1])
    weights = np.array([np.interp(FREQUENCIES, steps, unit) for unit in np.eye(len(steps))], np.float32)
    return np.asarray(np.moveaxis(values, 1, -1).astype(np.float32) @ weights)
