import json

import astropy.units as u
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS
from helpers import restore
from hypothesis import given
from hypothesis import strategies as st

import sd_plugin
from sd_plugin.data.header import as_header
from sd_plugin.data.provenance import record_warnings, recorded_warnings

pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning", "ignore::sunpy.util.SunpyMetadataWarning"
)


def test_steps_are_numbered_after_those_in_the_header(burst):
    header = burst.header()
    header.update(
        PRSTEP1="DEMODULATION", PRSTEP2="BINNING", BUNIT="counts", DATASUM="123", CTYPE3="AWAV", PC1_3=0.0, WCSAXES=3
    )
    result = restore(burst, frames=NDData(burst.focus, meta=header), tail="mean").meta
    steps = [result[f"PRSTEP{n}"] for n in range(1, 8)]
    assert steps == [
        "DEMODULATION",
        "BINNING",
        "SPATIAL-ALIGNMENT",
        "KL-BASIS",
        "SD-TAIL",
        "MOMFBD",
        "CONTRAST-EVALUATION",
    ]
    assert json.loads(result["PRPARA6"]) == {"patch": 96, "taper": 0.0, "check": False, "check_engines": False}
    assert (result["PRLIB6A"], result["PRVER6A"]) == ("sd_plugin", sd_plugin.__version__)
    assert (result["BUNIT"], WCS(result).naxis) == ("ct", 2)
    assert "DATASUM" not in result


@given(st.dictionaries(st.text(min_size=1, max_size=12), st.text() | st.floats() | st.lists(st.integers()), max_size=3))
def test_any_meta_becomes_a_valid_header(meta):
    header = as_header({f"X{key}": value for key, value in meta.items()} | {"OBSERVER": "Åsa\nEND", "R": 3 * u.m})
    back = fits.Header.fromstring(header.tostring())
    assert (back["OBSERVER"], back["R"]) == ("\\xc5sa\\nEND", "3.0 m")


def test_long_warnings_survive_in_the_header():
    header, warnings = fits.Header(), ["a long one " * 20 + "ends", "short"]
    record_warnings(header, warnings)
    assert recorded_warnings(fits.Header.fromstring(header.tostring())) == warnings
