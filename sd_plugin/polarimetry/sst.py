"""The polarisation of the Swedish 1-m Solar Telescope.

References
----------
Selbing (2005), arXiv:1010.4142, who gives the model's accuracy as 0.4 % of I.
"""

from importlib.resources import files
from typing import Any

import numpy as np

from sd_plugin.polarimetry.mueller import mirror, rotation
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

_SAME_LINE = 0.5  # nm, about a prefilter's width


def model_for(wavelength: float, year: int) -> Any:
    """The model's parameters by name, as they were measured for this line in those years."""
    lines = (files(__package__) / "sst.csv").read_text(encoding="utf-8").splitlines()
    table = np.genfromtxt(lines[1:], delimiter=",", names=True)
    table = table[(table["first_year"] <= year) & (year <= table["last_year"])]
    distances = np.abs(table["line"] / 10 - wavelength)
    if distances.min(initial=np.inf) > _SAME_LINE:
        known = ", ".join(f"{line / 10:.1f}" for line in table["line"]) or "no"
        raise InputError(
            f"the SST has no polarisation model for {wavelength:.1f} nm in {year}, but only for {known} nm; give "
            "--telescope-matrix (telescope_matrix) in the place of the turret's log"
        )
    return table[distances.argmin()]


def telescope_matrix(model: Any, azimuth: float, elevation: float, tilt: float) -> Array:
    """From the Sun, with +Q along solar north, to the polarimeter."""
    qq, qu, vq, uu, uv = (model[f"lens_{name}"] for name in ("qq", "qu", "vq", "uu", "uv"))
    lens = np.eye(4)
    lens[1:, 1:] = [[qq, qu, -vq], [qu, uu, uv], [vq, -uv, qq + uu - 1]]
    flat, field, relay = (
        mirror(model[f"{name}_ratio"], model[f"{name}_phase"]) for name in ("turret", "field", "relay")
    )
    turret = rotation(-azimuth) @ flat @ rotation(90 - elevation) @ flat @ lens @ rotation(tilt)
    corrector = rotation(model["field_angle"]) @ relay @ field @ rotation(-model["field_angle"])
    return np.asarray(rotation(model["table_angle"]) @ corrector @ turret)
