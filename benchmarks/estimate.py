"""How well ``--r0 estimate`` does, and what it says of itself. It takes about three minutes on two cores."""

import warnings
from dataclasses import replace

from accuracy import case
from common import in_parallel, table

import sd_plugin

CASES = [
    case("Usual: 1 m, r0 11 cm, 50 pairs, AO of 44 modes"),
    case("r0 20 cm", r0=(0.2, 0.2)),
    case("r0 6 cm", r0=(0.06, 0.06)),
    case("No noise", noise=0),
    case("Noise 2 %", noise=0.02),
    case("Focus only", defocus=0),
    case("No AO, r0 15 cm", residual=1, r0=(0.15, 0.15)),
    case("No AO, r0 15 cm, focus only", residual=1, r0=(0.15, 0.15), defocus=0),
    case("No AO, r0 10 cm, focus only", residual=1, r0=(0.1, 0.1), defocus=0),
    case("No AO, r0 20 cm, focus only, noise 2 %", residual=1, r0=(0.2, 0.2), defocus=0, noise=0.02),
    case("No AO, r0 13 cm, focus only, sunspot", residual=1, r0=(0.13, 0.13), defocus=0, scene="sunspot"),
    case("Warp 1 pixel", air={"warp": 1}),
    case("Anisoplanatic, 30 %", air={"anisoplanatism": 0.3}),
    case("Anisoplanatic, 70 %", air={"anisoplanatism": 0.7}),
    case("Anisoplanatic, 70 %, no AO, r0 15 cm", residual=1, r0=(0.15, 0.15), air={"anisoplanatism": 0.7}),
]


def measure(job):
    seed, (name, setup, _) = job
    burst = replace(setup, seed=seed).run()
    frames = sd_plugin.KLBasisStep()(sd_plugin.read_burst(**burst.options() | {"r0": "estimate"}))
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            result = sd_plugin.SDTailStep(workers=1, seed=seed)(frames)
        except sd_plugin.InputError:
            return name, "", "", "refuses"
    r0 = result.r0[0].value
    messages = " ".join(str(each.message) for each in said)
    verdict = "warns: not isoplanatic" if "isoplanatic" in messages else "warns: coarse" if "coarse" in messages else ""
    return name, f"{100 * (r0 / burst.r0.mean() - 1):+.0f}", f"{100 * result.meta['SDR0ERR'] / r0:.0f}", verdict


if __name__ == "__main__":
    table(("Burst", "Error of r0 [%]", "Stated error [%]", "It"), in_parallel(measure, enumerate(CASES)))
