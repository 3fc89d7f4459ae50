"""Fields that are not all Sun: a limb with a prominence, a field stop, and a star.

Run ``python benchmarks/limb.py``. It takes about two minutes on two cores.
"""

from dataclasses import replace

import numpy as np
from common import in_parallel, restore, table
from scipy import ndimage

from sd_plugin.optics.measures import contrast
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.field_stop import FieldStop
from sd_plugin.simulate.score import aligned_truth
from sd_plugin.simulate.simulation import Simulation

DRAWS = 4
LEVEL = 1000.0
SETUP = Simulation(
    shape=(208, 208),
    frames=40,
    r0=(0.12, 0.15),
    wavelength=630e-9,
    pixel=0.059,
    atmosphere=Atmosphere(51, 0.15, ao_last=0.6, wind=8),
    exposure=0.012,
    noise=0.004,
    photon_noise=True,
)
ALONE = {"defocused": None, "defocus": None}
INNER = np.s_[12:-12, 12:-12]


def limb(case):
    """Errors in per cent of the disc's level, by the height above the limb; and the prominence's own, in per cent."""
    seed, options = case
    burst = replace(SETUP, scene="limb", seed=seed).run()
    image = restore(burst, **options).data
    truth = aligned_truth(image, burst.truth, 12)
    disc = truth > 0.4 * LEVEL
    height = SETUP.pixel * (ndimage.distance_transform_edt(~disc) - ndimage.distance_transform_edt(disc))[INNER]
    error = 100 * (image - truth)[INNER] / LEVEL
    truth = 100 * truth[INNER] / LEVEL
    prominence = (height > 1.2) & (truth > 4)
    skies = [error[(height > low) & (height < high)].mean() for low, high in ((0.5, 1.5), (1.5, 3), (3, 99))]
    rms = [np.sqrt(np.mean(error[where] ** 2)) for where in (height < -0.5, abs(height) < 0.5)]
    return *rms, *skies, 100 * error[prominence].mean() / truth[prominence].mean()


def stop(case):
    """Errors in per cent: of the contrast, and of the image within 0.5 arcsec of the mask and further in."""
    seed, softness = case
    burst = replace(SETUP, stop=FieldStop(0.9, sides=6 * (seed % 2), softness=softness), seed=seed).run()
    image = restore(burst)
    lit = ~image.mask
    truth = aligned_truth(np.where(lit, image.data, burst.truth), burst.truth, 48)
    depth = SETUP.pixel * ndimage.distance_transform_edt(lit)
    errors = [np.std((image.data - truth)[where]) / truth[lit].std() for where in (lit & (depth < 0.5), depth >= 0.5)]
    return 100 * np.array([image.meta["CONTRAST"] / contrast(truth[lit]) - 1, *errors])


def taper(share):
    """A star's width and ring, and the change of granulation's contrast in per cent."""
    star, sun = (replace(SETUP, scene=scene, shape=(112, 112)).run() for scene in ("point", "granulation"))
    header = restore(star, taper=share).meta
    contrasts = [restore(sun, taper=each).meta["CONTRAST"] for each in (share, 0)]
    return share, header["SDFWHM"] * SETUP.cutoff(), 100 * header["SDRING"], 100 * (contrasts[0] / contrasts[1] - 1)


def worst(rows):
    rows = np.array(list(rows))
    return [f"{value:.2f}" for value in rows[np.abs(rows).argmax(axis=0), np.arange(rows.shape[1])]]


if __name__ == "__main__":
    cameras = {"pair": {}, "focus": ALONE}
    table(
        ("Cameras", "Disc, rms", "Limb, rms", "Sky at 0.5 to 1.5″", "At 1.5 to 3″", "Beyond", "Prominence [%]"),
        ((name, *worst(in_parallel(limb, [(n, each) for n in range(DRAWS)]))) for name, each in cameras.items()),
    )
    table(
        ("Stop's edge [pixels rms]", "Contrast [%]", "Image beside the mask [%]", "Image further in [%]"),
        ((soft, *worst(in_parallel(stop, [(n, soft) for n in range(DRAWS)]))) for soft in (0, 3)),
    )
    table(("--taper", "Width [λ/D]", "Deepest ring [%]", "Contrast [%]"), in_parallel(taper, (0.0, 0.5, 1.0)))
