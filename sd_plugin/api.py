"""The main functions. Their keywords are declared parameters; ``api.pyi`` spells them out for editors."""

from pathlib import Path
from typing import Any

from sd_plugin.data.burst import Burst
from sd_plugin.options.flat import input_options
from sd_plugin.options.signature import with_keywords
from sd_plugin.pipeline.pipeline import Pipeline
from sd_plugin.pipeline.registry import Registry
from sd_plugin.pipeline.series import declare_series, series_options
from sd_plugin.pipeline.standard import restore_options, standard_document, survey_burst
from sd_plugin.products.restored import RestoredImage
from sd_plugin.products.series import RestoredSeries

__all__ = ["read_burst", "restore", "series"]


@with_keywords(input_options())
def read_burst(frames: Any, **options: Any) -> Burst:
    """Read a burst, for steps that are used one at a time.

    Parameters
    ----------
    frames : path-like, list, astropy.nddata.NDData or ccdproc.ImageFileCollection
        Paths, globs or folders; a list of two-dimensional `~astropy.nddata.CCDData`; or a cube.
    **options

    Returns
    -------
    Burst
        The frames with their optics, times and r0.

    Raises
    ------
    InputError
        With every fault.

    Notes
    -----
    For several defocused cameras, ``defocused`` and ``defocus`` are both lists. ``linked`` takes one object's frames,
    a list of paths with an object in each, or a mapping from names to frames.
    """
    return survey_burst(frames, options).read()


@with_keywords(restore_options())
def restore(frames: Any, *, output: Any = None, overwrite: bool = False, **options: Any) -> RestoredImage:
    """Restore a burst with the standard pipeline.

    Parameters
    ----------
    frames : path-like, list, astropy.nddata.NDData or ccdproc.ImageFileCollection
        As for `read_burst`; or a `Burst`, which needs none of that function's options.
    output : path-like, optional
        Also write the result, and each linked object beside it.
    overwrite : bool, optional
        Replace the output if it exists.
    **options

    Returns
    -------
    RestoredImage
        A `~astropy.nddata.CCDData` on the frames' grid, with their unit, mean level and coordinates.

    Raises
    ------
    InputError
        With every fault, before the work begins.

    Examples
    --------
    >>> image = restore(frames, defocused=others, defocus=1, diameter=0.97 * u.m, r0=12 * u.cm)  # doctest: +SKIP
    """
    pipeline = Pipeline(**standard_document(frames, options), output=output)
    image: RestoredImage = pipeline.run(frames if isinstance(frames, Burst) else None, overwrite=overwrite)
    return image


@with_keywords(series_options())
def series(
    images: Any, *, output: Any = None, steps: Any = None, overwrite: bool = False, **options: Any
) -> RestoredSeries:
    """Make one cube of restored images that stands still and does not flicker.

    Parameters
    ----------
    images : path-like, list or astropy.nddata.NDData
        Paths, globs or folders; a list of images, such as `restore` returns; or a cube. They may be in any order.
    output : path-like, optional
        Also write the result, and the series of each scan and linked object beside it.
    steps : sequence, optional
        As for a `Pipeline`, in the place of the usual ones. ``resample_series`` is added where it is missing.
    overwrite : bool, optional
        Replace outputs that exist.
    **options

    Returns
    -------
    RestoredSeries
        On the grid of the first image, in the order of the times.

    Raises
    ------
    InputError
        With every fault, before the work begins.
    """
    job = declare_series(options | {"output": output, "steps": steps}, Path(), Registry())
    return job.run(images, overwrite=overwrite)
