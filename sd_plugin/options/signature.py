"""Options as the keywords of a function, so that `help` shows each with its type and meaning."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from sd_plugin.options.flat import FlatOption
from sd_plugin.options.values import plain

_F = TypeVar("_F", bound=Callable[..., Any])

_INDENT = "    "
_LONGEST_TYPE = 90  # letters


class _Type(str):
    """An annotation that is shown without quotes."""

    def __repr__(self) -> str:
        return str(self)


def with_keywords(options: Mapping[str, FlatOption]) -> Callable[[_F], _F]:
    """Put these options in the place of ``**options``, in a function's signature and in its docstring."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        keywords = [_keyword(name, option) for name, option in options.items()]
        function.__signature__ = signature.replace(parameters=own + keywords)
        entries = "\n".join(_docstring_entry(name, option) for name, option in options.items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**options", entries)
        return function

    return decorate


def _annotation(option: FlatOption) -> str:
    one = option.parameter.kind_object.annotation
    return f"{one} | Sequence[Any]" if option.repeated and one != "Any" else one


def _keyword(name: str, option: FlatOption) -> inspect.Parameter:
    annotation = _annotation(option)
    optional = _Type(annotation if annotation == "Any" else f"{annotation} | None")
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=optional)


def _docstring_entry(name: str, option: FlatOption) -> str:
    annotation = _annotation(option)
    words = "path-like or data" if annotation == "Any" else annotation.replace(" |", " or")
    text = option.parameter.doc
    if len(words) > _LONGEST_TYPE:
        text += f" It is one of {words.removeprefix('Literal[').removesuffix(']')}."
        words = "str"
    if option.parameter.default is not None:
        text += f" The default is {plain(option.parameter.default)}."
    return f"{name} : {words}, optional\n" + textwrap.fill(text, 112, initial_indent=_INDENT, subsequent_indent=_INDENT)
