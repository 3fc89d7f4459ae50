"""Which state of a line scan a frame shows: the filter's tuning, and the modulator's polarisation state."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import astropy.units as u

from sd_plugin.data.cameras import State
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers import conventions
from sd_plugin.support.files.paths import natural_key

_TUNING = re.compile(r"(?<![\d:])([3-9]\d{3}|1\d{4})_([-+]\d{1,5})(?![\d:])")
_MODULATION = re.compile(r"(?<![a-z])lc(\d{1,2})(?!\d)", re.IGNORECASE)
_FULL_CYCLE = 4  # polarisation states


class Label(NamedTuple):
    """A state's name; its tuning, which is a wavelength in nm if that is known and else text; and its polarisation."""

    name: str
    tuning: float | str
    polarisation: int | str | None = None

    @property
    def key(self) -> tuple[float | str, int | str | None]:
        """What is equal for one state, however its name is spelt."""
        return self.tuning, self.polarisation


def label_in(*texts: Any) -> Label | None:
    """The state in the first of some texts that has a tuning, such as ``6302_-240_lc0``: Å, mÅ, and polarisation."""
    tuning, modulation = (
        next(filter(None, (form.search(str(text)) for text in texts)), None) for form in (_TUNING, _MODULATION)
    )
    if not tuning:
        return None
    name = f"{tuning[1]}_{int(tuning[2]):+d}"
    polarisation = int(modulation[1]) if modulation else None
    return Label(
        f"{name}_lc{polarisation}" if modulation else name,
        round(int(tuning[1]) / 10 + int(tuning[2]) / 1e4, 7),
        polarisation,
    )


def labels(stack: Stack, keys: Sequence[str] = ()) -> list[Label | None]:
    """Each frame's state: by the `keys` of its tuning and its polarisation, or else from ``STATE`` and its names."""
    if not keys:
        names = stack.path.name if stack.path else "", stack.header.get("FILENAME", "")
        known = {text: label_in(text, *names) for text in set(stack.values("STATE"))}
        return [known[text] for text in stack.values("STATE")]
    rows = list(zip(*(stack.values(key) for key in keys), strict=True))
    found = {row: _label_by(stack, keys, row) for row in set(rows)}
    return [found[row] for row in rows]


def arranged(found: Iterable[Label], wavelength: u.Quantity) -> dict[Label, State]:
    """Every plane of a cube, by tuning and polarisation, with those that are missing. `wavelength` is for the rest."""
    known = {label.key: label for label in found}
    tunings = sorted({tuning for tuning, _ in known}, key=_order)
    cycle = sorted({polarisation for _, polarisation in known}, key=_order)
    if len(cycle) > 1 and all(each in range(_FULL_CYCLE) for each in cycle):
        cycle = list(range(int(cycle[-1] or 0) + 1))
    # A tuning without polarimetry, such as a continuum point, would otherwise add a fifth state to all.
    alone = {
        label.key
        for label in known.values()
        if len(cycle) > _FULL_CYCLE
        and label.polarisation in (None, _FULL_CYCLE)
        and sum(each == label.tuning for each, _ in known) == 1
    }
    cycle = [each for each in cycle if any(key[1] == each and key not in alone for key in known) or not alone]
    states = {}
    for row, tuning in enumerate(tunings):
        some = next(label for label in known.values() if label.tuning == tuning)
        for column, polarisation in enumerate(cycle):
            stem = some.name.removesuffix(f"_lc{some.polarisation}").removesuffix(f"_{some.polarisation}")
            ending = f"lc{polarisation}" if isinstance(polarisation, int) else polarisation
            absent = Label(f"{stem}_{ending}", tuning, polarisation)
            label = some if some.key in alone and not column else known.get((tuning, polarisation), absent)
            states[label] = State(label.name, row, column, wavelength if isinstance(tuning, str) else tuning * u.nm)
    return states


def _label_by(stack: Stack, keys: Sequence[str], values: tuple[Any, ...]) -> Label | None:
    if None in values:
        return None
    texts = [str(value).strip() for value in values]
    in_text = label_in(texts[0])
    tuning = in_text.tuning if in_text else _wavelength(stack, keys[0], values[0]) or texts[0]
    polarisation = texts[1] if len(texts) > 1 else in_text.polarisation if in_text else None
    if isinstance(polarisation, str) and (match := re.fullmatch(r"(?i)(?:lc)?(\d{1,4})(\.0*)?", polarisation)):
        polarisation = int(match[1])
    return Label("_".join(texts), tuning, polarisation)


def _wavelength(stack: Stack, key: str, value: Any) -> float | None:
    """In nm, from a tuning's keyword: a wavelength, or an offset with a unit from the header's own wavelength."""
    header = stack.header.copy()
    header[key] = value
    amount = conventions.number(header, key)
    stated = conventions.wavelength(header)
    column = stack.columns.get(key)
    unit = (
        u.Unit(column.unit, parse_strict="silent")
        if column and column.unit
        else conventions.stated_unit(header, key, u.m)
    )
    if amount is None or key in ("WAVELNTH", "LINEWAV"):
        found = stated.value if stated and amount else None
    elif unit is not None and unit.is_equivalent(u.m):
        found = amount * unit if amount * unit > 100 * u.nm else stated and stated.value + amount * unit
    else:  # a bare number may count the filter's steps, so it must lie near the header's wavelength
        near = [amount * each for each in (u.nm, u.AA) if stated and u.isclose(amount * each, stated.value, rtol=0.005)]
        found = near[0] if near else None
    return None if found is None else round(float(found.to_value(u.nm)), 7)


def _order(value: Any) -> tuple[int, Any]:
    """Numbers by size, also as text; Stokes' letters in their usual order; then other texts."""
    if value is None or str(value) in tuple("IQUV"):
        return 0, -1 if value is None else "IQUV".index(value)
    try:
        return 0, float(value)
    except ValueError:
        return 1, natural_key(value)


def fillers(found: Iterable[Label], planes: Iterable[Label]) -> tuple[int, ...]:
    """The numbers of the planes that only fill the row of a tuning without polarimetry, such as a continuum point."""
    known = {label.key for label in found}
    planes = list(planes)
    cycles = Counter(tuning for tuning, _ in known)
    alone = {tuning for tuning, state in known if cycles[tuning] == 1 and state in (None, _FULL_CYCLE)}
    return tuple(number for number, label in enumerate(planes) if label.tuning in alone and label.key not in known)
