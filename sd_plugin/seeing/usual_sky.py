"""The layers and the adaptive optics' lag that both engines simulate."""

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.optics.sky import Layer
from sd_plugin.seeing.layers import Layers
from sd_plugin.seeing.settings import AO, HIGH, WIND


def sky_layers(wind: float | None, high: float, diameter: float) -> list[Layer]:
    """The ground layer, with this wind in m/s if it is known; and then the high ones, with this share."""
    speed = (WIND.usual if wind is None else wind) / diameter
    share = high / len(HIGH.layers)
    above = [
        Layer(share=share, distance=each.distance / diameter, speed=each.wind_ratio * speed) for each in HIGH.layers
    ]
    return [Layer(share=1 - high, distance=0, speed=speed), *above]


def high_layers(exposures: Exposures, model: FieldModel, wind: float | None) -> Layers:
    """The high layers as these exposures see them, under this wind at the ground."""
    speed = (WIND.usual if wind is None else wind) / model.diameter
    return Layers(
        kinds=HIGH.layers,
        basis=model.basis,
        patch=model.patch,
        pixel=model.pixel,
        diameter=model.diameter,
        sweep=speed * exposures.exposure,
        lag=speed * ao_lag(exposures),
    )


def ao_lag(exposures: Exposures) -> float:
    """By how many seconds the adaptive optics is taken to be late. Instants know of no wind, and so of no lag."""
    return AO.lag if exposures.exposure >= WIND.instant else 0.0
