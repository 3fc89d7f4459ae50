"""Steps by name. Built-in steps are found through entry points, like those of any other package."""

import copy
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

from sd_plugin.options.validation import nearest
from sd_plugin.pipeline.entry_points import entry_points, target
from sd_plugin.pipeline.plugin_file import plugin_steps, step_name
from sd_plugin.pipeline.step import Step
from sd_plugin.support.errors import InputError, gather_faults, warn

__all__ = ["get_step"]

GROUP = "sd_plugin.steps"
#: Before a name, it means this package's step whatever else is installed.
OURS = "sd_plugin."

#: Steps whose names other packages were free to take in earlier versions. Theirs keep them.
_LATECOMERS = "sd_plugin.steps.polarimetry."


class _Offer(NamedTuple):
    """A step's two names, the package or file that offers it, where it is defined, and what imports it."""

    name: str
    class_name: str
    owner: str
    target: str
    load: Callable[[], Any]

    @property
    def origin(self) -> str:
        return f"{self.owner} ({self.target})"


class Registry:
    """The steps that are installed now, none of which is imported until it is asked for; and those of `plugin_files`.

    Raises
    ------
    InputError
        If one of those files cannot be loaded, or has a step whose name is taken.
    """

    def __init__(self, plugin_files: Iterable[Path] = ()) -> None:
        self._offers = [
            _Offer(
                name=each.name, class_name=each.object_name, owner=each.distro.name, target=target(each), load=each.load
            )
            for each in entry_points(GROUP)
        ]
        faults: list[str] = []
        for path in {os.path.realpath(path): path for path in plugin_files}.values():
            with gather_faults(faults):
                for step in plugin_steps(path):
                    self._add(step, path)
        if faults:
            raise InputError(*faults)

    def built_in(self) -> Self:
        """The registry with this package's steps alone."""
        own = copy.copy(self)
        own._offers = [each for each in self._offers if each.target.startswith(OURS)]
        return own

    def load(self, name: str) -> type[Step]:
        """The step with this name or class name."""
        if name.startswith(OURS):
            return self.built_in().load(name.removeprefix(OURS))
        found = [each for each in self._offers if each.name == name]
        found = found or [each for each in self._offers if each.class_name == name]
        found = [each for each in found if not each.target.startswith(_LATECOMERS)] or found
        if not found:
            raise InputError(f"there is no step '{name}'; {nearest(name, sorted(each.name for each in self._offers))}")
        if len({each.target for each in found}) > 1:
            origins = " and by ".join(each.origin for each in found)
            raise InputError(f"the step '{name}' is defined by {origins}; uninstall one")
        try:
            step = found[0].load()
        except (Exception, SystemExit) as error:  # a plugin can fail in any way
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"the step '{name}' from {found[0].origin} cannot be loaded: {cause}") from None
        if not (isinstance(step, type) and issubclass(step, Step)):
            raise InputError(f"the step '{name}' from {found[0].origin} is not a subclass of sd_plugin.Step")
        return step

    def own_name(self, name: str) -> str:
        """What finds this package's step of that name."""
        is_taken = any(each.name == name and not each.target.startswith(OURS) for each in self._offers)
        return OURS * is_taken + name

    def load_all(self) -> dict[str, type[Step]]:
        """Every step that loads, by name. The others are warned of."""
        steps = {}
        for name in sorted({each.name for each in self._offers}):
            try:
                steps[name] = self.load(name)
            except InputError as error:
                warn(str(error))
        return steps

    def _add(self, step: type[Step], path: Path) -> None:
        new = _Offer(
            name=step_name(step), class_name=step.__name__, owner=str(path), target=step.__name__, load=lambda: step
        )
        for old in (each for each in self._offers if not each.target.startswith(_LATECOMERS)):
            if taken := {new.name, new.class_name} & {old.name, old.class_name}:
                raise InputError(
                    f"{path}: the name '{max(taken)}' of {step.__name__} is taken by {old.origin}; rename the class"
                )
        self._offers.append(new)


def get_step(name: str) -> type[Step]:
    """Find an installed step.

    Parameters
    ----------
    name : str
        Its name in the entry-point group ``sd_plugin.steps``, such as ``kl_basis``, or its class's name.

    Returns
    -------
    type
        A subclass of `Step`.

    Raises
    ------
    InputError
        If there is none, if it is broken, or if two packages claim the name.
    """
    return Registry().load(name)


def steps_schema(steps: dict[str, type[Step]]) -> dict[str, Any]:
    """The JSON Schema of one entry of a pipeline's ``steps``. Steps that it does not know are let through."""
    definitions = {}
    rules = []
    for name, step in steps.items():
        definitions[name] = step.schema()
        definitions[name]["properties"] = {"step": {"enum": [name, step.__name__]}} | definitions[name]["properties"]
        named = {"type": "object", "properties": {"step": {"enum": [name, step.__name__]}}, "required": ["step"]}
        rules.append({"if": named, "then": {"$ref": f"#/$defs/{name}"}})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Step",
        "description": "Generated by 'sd-plugin steps --schema'.",
        "type": ["string", "object"],
        "required": ["step"],
        "allOf": rules,
        "$defs": definitions,
    }
