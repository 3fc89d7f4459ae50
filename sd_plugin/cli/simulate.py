"""``sd-plugin simulate`` and ``sd-plugin demo``."""

import logging
from pathlib import Path
from typing import Any

import click

import sd_plugin
from sd_plugin.cli.options import quiet
from sd_plugin.support.errors import InputError, each_remark_once

_log = logging.getLogger(__name__)

_LARGEST = 4096  # pixels a side


@click.command(context_settings={"show_default": True})
@click.option("-o", "--output", required=True, type=Path, metavar="FOLDER", help="Where the files are written.")
@click.option(
    "--scene",
    default="granulation",
    metavar="NAME|FILE",
    help="granulation, sunspot, bright_points, limb, planet, point (a star), or your image.",
)
@click.option("--size", default=256, type=click.IntRange(32, _LARGEST), help="Pixels along a frame's side.")
@click.option("--frames", default=50, type=click.IntRange(1, 10_000), help="How many instants.")
@click.option(
    "--r0", default="10cm", metavar="VALUE[:VALUE]", help="At 500 nm; two values for the first and last frame."
)
@click.option("--diameter", default="1m", metavar="VALUE", help="The telescope's aperture.")
@click.option("--obscuration", default=0.0, type=click.FloatRange(0, 0.8), help="Its central obscuration's share.")
@click.option("--wavelength", default="500nm", metavar="VALUE", help="Of the frames.")
@click.option("--pixel-scale", default="0.04arcsec", metavar="VALUE", help="The angle that a pixel spans.")
@click.option("--ao-modes", default=36, type=click.IntRange(0, 1200), help="Modes that the adaptive optics corrects.")
@click.option("--ao-residual", default=0.5, type=click.FloatRange(0, 1), help="The fraction of their amplitude left.")
@click.option("--noise", default=0.005, type=click.FloatRange(0, 1), help="rms, over the mean level.")
@click.option("--defocus", default=1.0, type=click.FloatRange(-10, 10), help="Of a second camera in waves; 0 for none.")
@click.option("--motion", default=0.0, type=click.FloatRange(0, 100), help="Image motion in pixels, rms.")
@click.option("--warp", default=0.0, type=click.FloatRange(0, 20), help="Image distortion in pixels, rms.")
@click.option(
    "--anisoplanatism", default=0.0, type=click.FloatRange(0, 1), help="The variance that directions do not share."
)
@click.option("--ao-last", type=click.FloatRange(0, 1), help="The fraction left of the last mode, if it is another.")
@click.option("--wind", default=0.0, type=click.FloatRange(0, 50), help="In m/s. With it, frozen layers blow past.")
@click.option("--high", default=0.0, type=click.FloatRange(0, 0.9), help="The share of high layers, with --wind.")
@click.option("--exposure", default=0.0, type=click.FloatRange(0, 0.04), help="In seconds, with --wind.")
@click.option("--static", default=0.0, type=click.FloatRange(0, 3), help="All cameras' aberration in rad rms.")
@click.option("--camera", default=0.0, type=click.FloatRange(0, 3), help="The defocused camera's own, in rad rms.")
@click.option(
    "--tunings", default=0, type=click.IntRange(0, 100), help="Of a line scan, which shares out the instants."
)
@click.option("--polarisation-states", default=4, type=click.IntRange(1, 4), help="In each tuning.")
@click.option("--scan-cameras", default=1, type=click.IntRange(1, 2), help="How many narrow-band cameras there are.")
@click.option("--stokes", is_flag=True, help="Make the scan a polarimeter's, with all that calibrates it.")
@click.option(
    "--flare",
    default=0.0,
    type=click.FloatRange(0, 100),
    help="A ribbon that brightens to this many times the quiet Sun.",
)
@click.option("--field-stop", type=click.FloatRange(0.2, 1.4), help="A round stop's diameter, over the frame's side.")
@click.option("--bursts", default=1, type=click.IntRange(1, 1000), help="More than one make an evolving series.")
@click.option("--interval", default=20.0, type=click.FloatRange(1, 600), help="Seconds from one burst to the next.")
@click.option("--seed", default=0, type=click.IntRange(0), help="Of the scene, the seeing and the noise.")
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
@quiet
def simulate(
    output: Path, scene: str, size: int, r0: str, bursts: int, interval: float, overwrite: bool, **options: Any
) -> None:
    """Simulate a burst, a line scan or a series with a known truth, and write a pipeline file that restores it."""
    from sd_plugin.options.input import Input
    from sd_plugin.options.input_kinds import R0_VALUE
    from sd_plugin.options.validation import faults
    from sd_plugin.options.values import quantity
    from sd_plugin.simulate.atmosphere import Atmosphere
    from sd_plugin.simulate.events import Brightening
    from sd_plugin.simulate.evolving import SERIES_SCENES, SeriesSetup
    from sd_plugin.simulate.field_stop import FieldStop
    from sd_plugin.simulate.line import Line
    from sd_plugin.simulate.polarimeter import Polarimeter
    from sd_plugin.simulate.simulated import FILES
    from sd_plugin.simulate.simulation import Simulation
    from sd_plugin.support.files.outputs import output_faults

    ends = [r0.partition(":")[0], r0.rpartition(":")[2]]
    found = [fault for end in set(ends) for fault in faults(end, R0_VALUE.schema(), "--r0")]
    for key in ("diameter", "wavelength", "pixel_scale"):
        found += faults(options[key], Input.parameters()[key].schema(), f"--{key.replace('_', '-')}")
    if (stokes := options.pop("stokes")) and (options["tunings"] < 7 or options["polarisation_states"] != 4):
        found.append("--stokes: needs --tunings of 7 or more, in four polarisation states")
    line = (Polarimeter if stokes else Line)(
        *(options.pop(key) for key in ("tunings", "polarisation_states", "scan_cameras"))
    )
    if line.tunings * line.polarisations > options["frames"]:
        found.append(f"--frames: a scan of {line.tunings * line.polarisations} states needs at least as many")
    found += [f"--{key}: needs --wind" for key in ("high", "exposure") if options[key] and not options["wind"]]
    found += [
        f"--{key}: cannot go with --wind"
        for key in ("motion", "warp", "anisoplanatism")
        if options[key] * options["wind"]
    ]
    if bursts > 1 and (scene not in SERIES_SCENES or interval <= options["frames"] * Simulation.cadence):
        found.append(f"--bursts: a series is of {' or '.join(SERIES_SCENES)}, and its bursts do not overlap")
    if bursts > 1 and (stale := sorted(output.glob("burst*"))[bursts:]):
        found.append(f"{stale[0]}: is of an earlier series, and would mix with this one; remove it")
    if found := found + output_faults([output / name for name in FILES], [Path(scene)], overwrite=overwrite):
        raise InputError(*found)
    first, last = (quantity(end).to_value("m") for end in ends)
    setup = Simulation(
        scene=_scene(scene, size if _is_given("size") else None),
        shape=(size, size),
        r0=(first, last),
        diameter=quantity(options.pop("diameter")).to_value("m"),
        wavelength=quantity(options.pop("wavelength")).to_value("m"),
        pixel=quantity(options.pop("pixel_scale")).to_value("arcsec"),
        **{key: options.pop(key) for key in ("frames", "noise", "defocus", "seed", "exposure", "static", "camera")},
        line=line if line.tunings else None,
        brightening=Brightening(flare) if (flare := options.pop("flare")) else None,
        stop=FieldStop(radius) if (radius := options.pop("field_stop")) else None,
        atmosphere=Atmosphere(**options),
    )
    if not 0.05 <= setup.cutoff() < 1:
        critical = setup.pixel / (2 * setup.cutoff())
        raise InputError(
            f"--pixel-scale: must be from {critical / 10:.3g} to {2 * critical:.3g} arcsec for these optics"
        )
    if setup.line and (stale := sorted([*output.glob("camera[12]/*.fits"), *output.glob("burst*/camera[12]/*.fits")])):
        raise InputError(f"{stale[0].parent}: holds an earlier scan, whose states would mix with these; remove it")
    if bursts > 1:
        SeriesSetup(bursts=bursts, interval=interval).write(setup, output)
    else:
        setup.run().write(output)
    _log.info("wrote %s; restore it with: sd-plugin run %s", output, output / "pipeline.yaml")


@click.command()
@click.option(
    "-o",
    "--output",
    default="sd-plugin-demo",
    type=Path,
    metavar="FOLDER",
    show_default=True,
    help="Where the files are written.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def demo(output: Path, overwrite: bool) -> None:
    """Simulate a burst, restore it without and with SD, draw the comparison, and make a short movie of a series."""
    from sd_plugin.optics.measures import contrast
    from sd_plugin.report.figures import comparison_figure, encoded
    from sd_plugin.simulate.simulated import FILES
    from sd_plugin.simulate.simulation import Simulation
    from sd_plugin.support.files.outputs import output_faults, write_bytes

    names = [*FILES, "without_sd.fits", "with_sd.fits", "demo.png", "demo.gif"]
    if faults := output_faults([output / name for name in names], overwrite=overwrite):
        raise InputError(faults[0])
    _log.info("simulating 40 pairs of frames from a 1 m telescope at r0 = 11 cm; the first run also compiles")
    burst = Simulation(frames=40, r0=(0.11, 0.11), shape=(208, 208), pixel=0.045).run()
    burst.write(output)
    options: Any = {"defocused": output / "defocused.fits", "defocus": 1, "diameter": "1 m", "r0": output / "r0.csv"}
    options |= {"frames": output / "focus.fits", "overwrite": overwrite, "workers": 1}
    with each_remark_once():
        classic = sd_plugin.restore(tail="none", output=output / "without_sd.fits", **options)
        restored = sd_plugin.restore(output=output / "with_sd.fits", **options)
    images = {"raw": restored.raw, "without SD": classic.data, "with SD": restored.data, "truth": burst.truth}
    write_bytes(output / "demo.png", encoded(comparison_figure(images), "png"))
    for title, pixels in images.items():
        click.echo(f"{title:11} contrast {100 * contrast(pixels):5.2f} %")
    _demo_movie(output / "demo.gif", overwrite)
    click.echo(f"The picture is {output / 'demo.png'}, and a movie of a short series is {output / 'demo.gif'}")


def _demo_movie(path: Path, overwrite: bool) -> None:
    """The bursts are short, and are not calibrated, to save time."""
    import warnings

    from sd_plugin.simulate.evolving import SeriesSetup
    from sd_plugin.simulate.simulation import Simulation

    _log.info("simulating and restoring a series of ten short bursts")
    setup = Simulation(frames=8, r0=(0.15, 0.15), shape=(112, 112), pixel=0.048, noise=0.003)
    level = (logger := logging.getLogger("sd_plugin")).level
    logger.setLevel(max(level, logging.WARNING))
    with warnings.catch_warnings(action="ignore", category=sd_plugin.RestorationWarning):
        bursts = SeriesSetup(bursts=10).simulated(setup)
        images = [sd_plugin.restore(**each.options(), tail="mean", patch=112, workers=1) for each in bursts]
        sd_plugin.series(images, movie=str(path), field="common", workers=1, overwrite=overwrite)
    logger.setLevel(level)


def _is_given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) != click.core.ParameterSource.DEFAULT


def _scene(name: str, size: int | None) -> Any:
    """A scene's name; or an image, or the square of this size from its middle."""
    import numpy as np

    from sd_plugin.reading.recording import Recording
    from sd_plugin.simulate.scenes import SCENES

    if name in SCENES:
        return name
    if not Path(name.partition("[")[0]).exists():
        raise InputError(f"--scene: '{name}' is not a file, nor one of {', '.join(SCENES)}")
    recording = Recording.open(name)
    if len(recording) > 1 or not 32 <= min(recording.shape[1:]) <= max(recording.shape[1:]) <= _LARGEST:
        raise InputError(f"{name}: a scene is one image of 32 to {_LARGEST} pixels a side")
    if not np.isfinite(image := np.array(recording.read()[0])).all():
        raise InputError(f"{name}: a scene may not have masked or NaN pixels")
    if size is None:
        return image
    if size > min(image.shape):
        raise InputError(f"--size: {size} is more than {name} has, which is {min(image.shape)} pixels a side")
    top, left = ((length - size) // 2 for length in image.shape)
    return image[top : top + size, left : left + size]
