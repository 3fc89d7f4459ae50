"""Where the observer was, in the keywords that sunpy and reproject need."""

import re

import erfa
import numpy as np
from astropy.io import fits

from sd_plugin.data.presets import Site
from sd_plugin.reading.headers.conventions import number
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import silenced

#: The keywords of a site's longitude, latitude and height: the standard's, and those of capture programs.
_SITE_KEYS = (
    ("OBSGEO-L", "OBSGEO-B", "OBSGEO-H"),
    ("SITELONG", "SITELAT", "SITEELEV"),
    ("OBSLONG", "OBSLAT", "OBSALT"),
    ("LONG-OBS", "LAT-OBS", "ALT-OBS"),
)
_GEOCENTRIC = ("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z")
_WGS84 = 1
_SOLAR_POLE = np.radians([286.13, 63.87])  # right ascension and declination, as the IAU gives them
_SOLAR_RADIUS = 695_700_000.0  # metres, the IAU's nominal value
_JD_OF_1970 = 2440587.5
_TT_AHEAD = 69.184 / 86400  # days; a leap second more or less moves the Earth by 30 km along its orbit


def set_observer(header: fits.Header, site: Site | None, time: float | None) -> None:
    """State the site and the observer's place, unless the header does. Without a site it is the Earth's centre."""
    place = _geocentric(header, site)
    for key, value in zip(_GEOCENTRIC, () if place is None else place, strict=False):
        header[key] = round(float(value), 1), "[m] the telescope's place"
    if not str(header.get("CTYPE1")).startswith("HPLN"):
        return
    for longitude, latitude in (("HGLN_OBS", "HGLT_OBS"), ("CRLN_OBS", "CRLT_OBS")):
        stated = {key: number(header, key) for key in (longitude, latitude, "DSUN_OBS")}
        if None not in stated.values():
            header.update(stated)
            return
    if time is not None:
        east, north, distance = _stonyhurst(np.zeros(3) if place is None else place, time)
        header["HGLN_OBS"] = round(np.degrees(east), 6), "[deg] the observer's Stonyhurst longitude"
        header["HGLT_OBS"] = round(np.degrees(north), 6), "[deg] and latitude"
        header["DSUN_OBS"] = round(distance, -2), "[m] and distance from the Sun's centre"
        header["RSUN_REF"] = number(header, "RSUN_REF") or _SOLAR_RADIUS, "[m] the Sun's radius"


def _geocentric(header: fits.Header, site: Site | None) -> Array | None:
    stated = [number(header, key) for key in _GEOCENTRIC]
    if None not in stated and any(stated):
        return np.array(stated)
    for longitude, latitude, height in _SITE_KEYS if site is None else ():
        east, north = _degrees(header.get(longitude)), _degrees(header.get(latitude))
        if east is not None and north is not None and (east or north) and abs(north) <= 90:
            site = Site(east, north, number(header, height) or 0)
            break
    return site and np.asarray(erfa.gd2gc(_WGS84, np.radians(site.longitude), np.radians(site.latitude), site.height))


def _degrees(value: object) -> float | None:
    """From a number, or from degrees, minutes and seconds."""
    if not re.fullmatch(r"\s*[-+]?\d{1,3}(\.\d*)?([ :]+\d\d?(\.\d*)?){0,2}\s*", text := str(value)):
        return None
    parts = [float(part) / 60**place for place, part in enumerate(re.findall(r"[\d.]+", text))]
    return -sum(parts) if "-" in text else sum(parts)


def _stonyhurst(place: Array, time: float) -> tuple[float, float, float]:
    """Longitude and latitude in radians, and the distance in metres, of a geocentric place at a time since 1970."""
    days = time / 86400
    with silenced(erfa.ErfaWarning):
        earth = erfa.epv00(_JD_OF_1970, days + _TT_AHEAD)[0]["p"] * erfa.DAU
    to_terrestrial = erfa.c2t00b(_JD_OF_1970, days + _TT_AHEAD, _JD_OF_1970, days, 0, 0)
    north = erfa.s2c(*_SOLAR_POLE)
    west = np.cross(north, earth) / np.linalg.norm(np.cross(north, earth))
    east, latitude, distance = erfa.p2s(
        np.array([np.cross(west, north), west, north]) @ (earth + place @ to_terrestrial)
    )
    return float(east), float(latitude), float(distance)
