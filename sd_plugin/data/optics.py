"""The telescope and camera of a burst."""

from dataclasses import dataclass

import astropy.units as u

from sd_plugin.optics import imaging, turbulence
from sd_plugin.support.arrays import Array

__all__ = ["Optics"]


@dataclass(frozen=True)
class Optics:
    """The telescope and camera.

    Attributes
    ----------
    diameter : astropy.units.Quantity
        The aperture, a length.
    wavelength : astropy.units.Quantity
        Of the focused frames.
    pixel_scale : astropy.units.Quantity
        The angle that a pixel spans.
    obscuration : float
        The central obscuration's diameter over the aperture's.
    ao_modes : int or None
        How many modes the adaptive optics corrects, if known.
    ao_efficiency : tuple of float or None
        The fraction of their amplitude that it removes, as given.
    """

    diameter: u.Quantity
    wavelength: u.Quantity
    pixel_scale: u.Quantity
    obscuration: float = 0.0
    ao_modes: int | None = None
    ao_efficiency: tuple[float, ...] | None = None

    @property
    def cutoff(self) -> float:
        """The diffraction limit in cycles per pixel."""
        lengths = self.diameter.to_value(u.m), self.wavelength.to_value(u.m)
        return imaging.diffraction_limit(*lengths, self.pixel_scale.to_value(u.rad))

    def cutoff_at(self, wavelength: u.Quantity) -> float:
        """The diffraction limit in cycles per pixel at another wavelength, such as a further camera's."""
        return self.cutoff * float(self.wavelength / wavelength)

    def strength(self, r0: u.Quantity) -> Array:
        """(D/r0)^(5/3) at this wavelength, for r0 at 500 nm."""
        return turbulence.variance_scale(r0.to_value(u.m), self.diameter.to_value(u.m), self.wavelength.to_value(u.m))
