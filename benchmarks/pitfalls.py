"""The pictures of the manual's page on results that look wrong.

Run ``python benchmarks/pitfalls.py``. It takes about a minute.
"""

from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
from common import restore
from matplotlib.figure import Figure

from sd_plugin.optics.measures import contrast
from sd_plugin.simulate.simulation import Simulation

IMAGES = Path(__file__).parents[1] / "docs" / "images"
SPOT = Simulation(scene="sunspot", shape=(208, 208), frames=24, r0=(0.1, 0.1), pixel=0.045)


def draw(name, images, greys):
    figure = Figure((9.6, 3.7), layout="compressed")
    for panel, (title, pixels) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        panel.imshow(pixels, cmap="gray", origin="lower", vmin=greys[0], vmax=greys[1])
        panel.set_title(title, fontsize=11)
        panel.set_axis_off()
    figure.savefig(IMAGES / f"pitfall-{name}.png", dpi=80)


def wrong_r0(burst):
    images = {}
    for words, r0 in (("the true r0, 10 cm", 10), ("r0 given as 7.5 cm", 7.5), ("r0 given as 20 cm", 20)):
        pixels = restore(burst, r0=r0 * u.cm).data
        images[f"{words}\ncontrast {100 * contrast(pixels):.0f} %"] = pixels
    draw("contrast", images, (0, burst.truth.max()))


def ringing():
    burst = replace(SPOT, scene="point", shape=(96, 96)).run()
    images = {f"--taper {taper:g}": restore(burst, taper=taper).data[24:-24, 24:-24] for taper in (0, 0.5, 1)}
    draw("ringing", {title: each / each.max() for title, each in images.items()}, (-0.1, 0.15))


def misaligned(burst):
    middle = (np.array(SPOT.shape) - 1) / 2
    cosine, sine = np.cos(np.radians(8)), np.sin(np.radians(8))
    turns = {
        "a map that is turned by 8°": np.array([[cosine, -sine], [sine, cosine]]),
        "a mirrored map": np.diag([-1, 1]),
    }
    maps = {title: [*np.c_[turn, middle - turn @ middle].ravel(), 0, 0, 1] for title, turn in turns.items()}
    images = {}
    for title, each in ({"the map as it is found": None} | maps).items():
        image = restore(burst, defocused_map=each)
        images[f"{title}\nworst misfit {100 * max(image.patches['MISFIT']):.0f} %"] = image.data
    draw("alignment", images, (0, burst.truth.max()))


if __name__ == "__main__":
    spot = SPOT.run()
    wrong_r0(spot)
    ringing()
    misaligned(spot)
