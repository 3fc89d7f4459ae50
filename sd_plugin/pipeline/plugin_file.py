"""The steps in a Python file that the user names on the command line. Nothing else ever runs such a file."""

import hashlib
import inspect
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType

from sd_plugin.pipeline.step import Step
from sd_plugin.support.errors import InputError


def plugin_steps(path: Path) -> list[type[Step]]:
    """Run the file, and return the steps that it defines. Those whose names begin with an underscore are its own."""
    source = _source(path)
    module = _run(path, source)
    classes = dict.fromkeys(each for each in vars(module).values() if isinstance(each, type))
    defined = [each for each in classes if issubclass(each, Step) and each.__module__ == module.__name__]
    offered = [each for each in defined if not each.__name__.startswith("_")]
    steps = [each for each in offered if not inspect.isabstract(each)]
    if not steps:
        advice = f"{offered[0].__name__} lacks the method process" if offered else "write a subclass of sd_plugin.Step"
        raise InputError(f"{path}: defines no step; {advice}")
    for step in steps:
        step._code_digest = hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
    return steps


def step_name(step: type[Step]) -> str:
    """A name like those of the built-in steps: ``mfbd_restore`` for ``MFBDRestoreStep``."""
    words = step.__name__.removesuffix("Step") or step.__name__
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", words).lower()


def _source(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: " + ("is not a Python file" if path.exists() else "no such plugin file"))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _run(path: Path, source: bytes) -> ModuleType:
    """The file as a module that cannot be imported.

    Its classes and functions are therefore pickled with their code. So they reach worker processes and Dask workers
    that do not have the file, and stay the same if it is edited during a night.
    """
    module = ModuleType("plugin_file_" + re.sub(r"\W", "_", path.stem))
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # dataclasses look for it while they are made
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:  # a plugin can fail in any way
        raise InputError(f"{path}: cannot be loaded: {_cause(error, module.__file__)}") from error
    finally:
        sys.modules.pop(module.__name__, None)
    return module


def _cause(error: BaseException, file: str) -> str:
    """The error, after the file's last line that led to it."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    if isinstance(error, SyntaxError) and error.filename == file:
        return f"line {error.lineno}: {type(error).__name__}: {error.msg}"
    cause = f"{type(error).__name__}: {error}"
    return f"line {lines[-1]}: {cause}" if lines else cause
