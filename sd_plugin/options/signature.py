"""Options as the keywords of a function, so that `help` shows each with its type and meaning."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])

_TYPES = {"integer": "int", "number": "float", "boolean": "bool", "string": "str", "array": "ArrayLike"}


class _Type(str):
    """An annotation that is shown without quotes."""

    def __repr__(self) -> str:
        return str(self)


def with_keywords(options: Mapping[str, Mapping[str, Any]]) -> Callable[[_F], _F]:
    """Put these options in the place of ``**options``, in a function's signature and in its docstring."""

    def decorate(function: Any) -> Any:
        signature, lines = inspect.signature(function), []
        *parameters, _ = signature.parameters.values()
        for name, schema in options.items():
            kind = _python_type(schema)
            annotation = _Type(kind if kind == "Any" else f"{kind} | None")
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
            text = schema["description"] + (f" The default is {schema['default']}." if "default" in schema else "")
            lines.append(
                f"    {name} : {'path-like or data' if kind == 'Any' else kind.replace(' |', ' or')}, optional"
            )
            lines += textwrap.wrap(text, 116, initial_indent=8 * " ", subsequent_indent=8 * " ")
        function.__signature__ = signature.replace(parameters=parameters)
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
            "**options", textwrap.dedent("\n".join(lines))
        )
        return function

    return decorate


def _python_type(schema: Mapping[str, Any]) -> str:
    if "enum" in schema:
        return f"Literal{schema['enum']}"
    if "x-unit" in schema.get("then", {}):
        return "Quantity | str | Path | Sequence[Any]"
    if schema.get("x-path"):
        return "Any"
    kinds = [_TYPES[kind] for kind in ([schema["type"]] if isinstance(schema["type"], str) else schema["type"])]
    with_unit = "x-unit" in schema or {"float", "str"} <= set(kinds)
    return " | ".join(["Quantity"] * with_unit + kinds + ["Sequence[Any]"] * bool(schema.get("x-each")))
