"""`restore` and `read_burst`. Their keywords are declared parameters; ``api.pyi`` spells them out for editors."""

from typing import Any

from sd_plugin.data.burst import Burst
from sd_plugin.data.restored import RestoredImage
from sd_plugin.options.flat import input_options
from sd_plugin.options.signature import with_keywords
from sd_plugin.pipeline.pipeline import Pipeline
from sd_plugin.pipeline.standard import restore_options, standard_document, survey_burst

__all__ = ["read_burst", "restore"]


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
