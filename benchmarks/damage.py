"""How often the checks for damage take the Sun for a fault, and how often they miss a fault.

Run ``python benchmarks/damage.py [SEED]``. It takes about five minutes on two cores.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from common import in_parallel, table

import sd_plugin
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.events import Brightening
from sd_plugin.simulate.field_stop import FieldStop
from sd_plugin.simulate.simulation import Simulation

DRAWS = 240
SIDE = 128
#: Each kind of burst, and the scene that it shows.
KINDS = {
    "Granulation": "granulation",
    "Sunspot": "sunspot",
    "Bright points": "bright_points",
    "Flare": "granulation",
    "Ellerman bomb": "sunspot",
    "Moving jet": "limb",
    "Limb": "limb",
    "Planet": "planet",
    "Star": "point",
    "Field stop": "granulation",
    "Limb in a field stop": "limb",
}


def draw(number):
    """The kind of an undamaged burst, and its simulation. Every second one has wind."""
    rng = np.random.default_rng([17, number])
    kind = list(KINDS)[number // 2 % len(KINDS)]
    wavelength = rng.uniform(390e-9, 860e-9)
    first = 0.05 * 6 ** rng.uniform()
    air = Atmosphere(int(rng.choice([0, 36, 84])), rng.uniform(0.15, 0.6), flicker=rng.uniform(0, 0.3))
    if number % 2:
        air = replace(air, wind=rng.uniform(4, 16), high=rng.choice([0, 0.3]))
    else:
        air = replace(air, motion=rng.choice([0, 0.5, 3]))
    setup = Simulation(
        scene=KINDS[kind],
        shape=(SIDE, SIDE),
        frames=int(rng.choice([6, 12, 24])),
        r0=(first, float(np.clip(first * 2 ** rng.uniform(-1, 1), 0.05, 0.3))),
        wavelength=wavelength,
        pixel=round(rng.uniform(0.3, 0.55) * 206265 * wavelength, 4),
        atmosphere=air,
        noise=0.002 * 8 ** rng.uniform(),
        photon_noise=True,
        defocus=0,
        exposure=0.01,
        seed=number,
    )
    timing = {"peak": rng.uniform(-0.2, 1.2), "duration": rng.uniform(0.1, 0.5), "place": tuple(rng.uniform(-1, 1, 2))}
    events = {
        "Flare": Brightening(rng.uniform(0.3, 8), rng.uniform(0.15, 0.6), rng.uniform(1, 3), **timing),
        "Ellerman bomb": Brightening(rng.uniform(1, 5), 0.08, rng.uniform(0.08, 0.3), **timing),
        "Moving jet": Brightening(rng.uniform(0.3, 2), 0.4, 0.1, travel=tuple(rng.uniform(-1, 1, 2)), **timing),
    }
    stop = FieldStop(
        radius=rng.uniform(0.75, 1.05),
        sides=int(rng.choice([0, 0, 4, 6])),
        angle=rng.uniform(0.2, 0.6),
        softness=rng.choice([0, 0.5, 2, 4]),
        offset=tuple(rng.uniform(-8, 8, 2)),
        surround=rng.choice([0, 0.03]),
    )
    return kind, replace(setup, brightening=events.get(kind), stop=stop if "stop" in kind else None)


def prepared(burst, frames):
    """The burst with these frames after the checks, and their warnings."""
    options = burst.options()
    read = sd_plugin.read_burst(**options | {"frames": type(options["frames"])(frames, meta=burst.header())})
    with warnings.catch_warnings(record=True, action="always", category=sd_plugin.RestorationWarning) as said:
        checked = sd_plugin.SelectFramesStep()(sd_plugin.CalibrateStep()(read))
    return checked, [str(each.message) for each in said]


def faults(frames, lit, rng):
    """Each kind of damage, put at a place that is `lit`: the frames, and the pixels or the frame that it spoils."""
    rows, columns = np.indices(lit.shape)
    y, x = rng.choice(np.argwhere(lit[8:-8, 8:-8])) + 8
    level = frames[:, y, x].mean()
    one = int(rng.integers(len(frames)))
    cluster = (abs(rows - y - 0.5) < 1) & (abs(columns - x) < 2)
    track = (abs(columns - x) < 6) & (rows - y == (columns - x) // 2)
    for name, where, added in (
        ("Hot pixel, +30 %", (rows == y) & (columns == x), 0.3 * level),
        ("Hot cluster of 2 × 3, +100 %", cluster, level),
    ):
        yield name, frames + added * where, where
    yield "Weak column, −30 %", frames * (1 - 0.3 * (columns == x)), (columns == x) & lit

    def in_one(frame):
        return np.concatenate([frames[:one], [frame], frames[one + 1 :]])

    shade = 1 - 0.5 * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / 400)
    yield "Particle track, +100 %", in_one(frames[one] + level * track), track
    yield "Torn frame", in_one(np.where(rows < y, frames[one], np.roll(frames[one], 37, axis=1))), one
    yield "Shadow, −50 %", in_one(frames[one] * shade), one
    yield "Cloud, −50 %", in_one(frames[one] / 2), one


def measure(number):
    """What the checks did to an undamaged burst, and which faults they found in it."""
    kind, setup = draw(number)
    burst = setup.run()
    checked, said = prepared(burst, burst.focus)
    mask = np.zeros(setup.shape, bool) if checked.mask is None else checked.mask
    passed = setup.stop.transmission(setup.shape) if setup.stop else np.ones(setup.shape)
    mean = burst.focus.mean(axis=0)
    clear = np.ones(setup.shape, bool)
    if setup.stop:  # the mask may reach a little way past the stop's soft edge
        margin = (6 + 4 * setup.stop.softness) / (SIDE / 2)
        clear = replace(setup.stop, radius=setup.stop.radius - margin, softness=0).transmission(setup.shape) > 0.5
    sky = np.ones(len(mean)) if checked.transparency is None else checked.transparency
    clean = {
        "dropped": len(checked.dropped),
        "masked": int(np.sum(mask & clear)),
        "warnings": sum("field stop" not in each or not setup.stop for each in said),
        "unmasked": int(np.sum(~mask & (passed < 0.9) & (burst.truth > 500))),
        "transparency": sky.std(),
    }
    found = {}
    lit = clear & (mean > 0.5 * np.percentile(mean, 99))
    if kind != "Star":
        for name, frames, spoilt in faults(burst.focus, lit, np.random.default_rng([18, number])):
            checked, said = prepared(burst, frames.astype(np.float32))
            if isinstance(spoilt, int):
                found[name] = any(frame.endswith(f" {spoilt}") for frame, _ in checked.dropped)
            else:
                found[name] = checked.mask is not None and checked.mask[spoilt].mean() > 0.9
    return kind, clean, found


def false_alarms(kind, results):
    own = [clean for name, clean, _ in results if kind in (name, "All")]
    totals = [sum(each[key] for each in own) for key in ("dropped", "masked", "warnings", "unmasked")]
    return kind, len(own), *totals, f"{100 * max(each['transparency'] for each in own):.2f}"


if __name__ == "__main__":
    first = DRAWS * int(sys.argv[1]) if len(sys.argv) > 1 else 0
    results = list(in_parallel(measure, range(first, first + DRAWS)))
    titles = "Bursts", "Frames dropped", "Pixels masked", "Warnings", "Pixels missed behind a stop"
    table(("Scene", *titles, "Worst false transparency [% rms]"), (false_alarms(k, results) for k in (*KINDS, "All")))
    tried = Counter(name for *_, found in results for name in found)
    missed = Counter(name for *_, found in results for name in found if not found[name])
    table(("Damage", "Bursts", "Missed"), ((name, count, missed[name]) for name, count in tried.items()))
