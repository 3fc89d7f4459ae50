"""A pipeline file's YAML, loaded safely and within limits."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel import yaml
from ruamel.yaml.constructor import DuplicateKeyError, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from sd_plugin.support import limits
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import read_text


class _Constructor(SafeConstructor):
    """Dates stay text, and so do names such as 2024_06_01, which the library would take for numbers."""


def _decimal(_: Any, node: Any) -> Any:
    if re.fullmatch(r"[-+]?\d{1,30}", node.value):
        return int(node.value)
    return float(node.value) if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", node.value) else node.value


for _tag in ("int", "float", "timestamp", "value"):
    _Constructor.add_constructor(f"tag:yaml.org,2002:{_tag}", _decimal)


def _library() -> yaml.YAML:
    library = yaml.YAML(typ="safe", pure=True)  # only the pure parser follows YAML 1.2
    library.Constructor = _Constructor
    library.default_flow_style = None
    library.width = 120
    library.representer.sort_base_mapping_type_on_output = False
    return library


def yaml_text(document: Any) -> str:
    """A pipeline's keys as the text of its file."""
    _library().dump(document, text := io.StringIO())
    return text.getvalue()


def load_yaml(path: Path) -> Any:
    """The file's one document."""
    text = read_text(path, limits.PIPELINE_BYTES).replace("\xa0", " ")
    text = re.sub(r"[“”„]([^“”„\"\n]*)[“”]|[‘‚]([^‘’'\n]*)’", lambda match: f"'{match[1] or match[2] or ''}'", text)
    try:
        _check_size(path, text)
        document = _library().load(text)
    except MarkedYAMLError as error:
        number = error.problem_mark.line if error.problem_mark else 0
        line = text.split("\n")[number : number + 1]
        problem = error.problem
        advice = ""
        if isinstance(error, DuplicateKeyError):
            problem = re.sub(r'(?s)found duplicate key "(.*?)" with.*', r"the key '\1' is given twice", str(problem))
        elif line and "\t" in line[0]:
            advice = "; indent with spaces, not tabs"
        elif line and re.search(r":\s+[{*]", line[0]):
            advice = "; put a value that begins with { or * in quotes"
        raise InputError(f"{path}: line {number + 1}, {''.join(line).strip()[:40]!r}: {problem}{advice}") from None
    except InputError:
        raise
    except (YAMLError, AssertionError, TypeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{path}: is not valid YAML: {error}") from None
    if "\ufffd" in str(document):  # in a comment it does no harm
        raise InputError(f"{path}: a value has letters in an unknown code page; save the file as UTF-8")
    return document


def _check_size(path: Path, text: str) -> None:
    """Count values and depth as they would be with aliases expanded, without building anything."""
    total = 0
    anchors = dict[str, tuple[int, int]]()
    stack: list[tuple[str | None, int]] = []  # each open collection's anchor, and the count before it
    reached = [0]  # the greatest depth within each
    for event in _library().parse(text):
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append((event.anchor, total))
            reached.append(len(stack))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = stack.pop()
            deepest = reached.pop()
            anchors[anchor or ""] = total - before, deepest - len(stack)
            reached[-1] = max(reached[-1], deepest)
        elif isinstance(event, yaml.AliasEvent):
            circular = any(anchor == event.anchor for anchor, _ in stack)
            size, height = (1, limits.PIPELINE_DEPTH) if circular else anchors.get(event.anchor or "", (1, 0))
            total = total + size
            reached[-1] = max(reached[-1], len(stack) + height)
        else:
            total += 1
        if reached[-1] > limits.PIPELINE_DEPTH:
            raise InputError(f"{path}: is nested deeper than the limit of {limits.PIPELINE_DEPTH} levels")
        if total > limits.PIPELINE_VALUES:
            raise InputError(f"{path}: holds more than the limit of {limits.PIPELINE_VALUES} values")
