"""A notebook's parameters: its own, those of the command line, and their way through papermill."""

import ast
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import PythonTranslator, papermill_translators

AS_SOURCE = "Python source"  # papermill's `language` for values that are given by their repr


class _AsSource(PythonTranslator):
    """Papermill's own translator makes strings of tuples, of sets, and of a dict's keys."""

    @classmethod
    def translate(cls, source: str) -> str:
        return source


papermill_translators.register(AS_SOURCE, _AsSource)


def own_parameters(path: Path, quick: bool) -> dict[str, Any]:
    """The defaults in the parameters cell, and unless `quick` the paper's sizes from the notebook's metadata."""
    notebook, defaults = nbformat.read(path, as_version=4), {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            with suppress(SyntaxError):  # running the cell will report it
                for statement in ast.parse(cell.source).body:
                    with suppress(AttributeError, ValueError):
                        defaults[statement.targets[0].id] = ast.literal_eval(statement.value)
    return defaults | ({} if quick else dict(notebook.metadata.get("paper_sizes", {})))


def typed_value(name: str, text: str, default: Any) -> Any:
    """The Python literal that `text` is, or else the text. Where the `default` is a list, so is the value."""
    try:
        value = ast.literal_eval(text.strip())
    except (ValueError, SyntaxError, TypeError):
        if isinstance(default, list | dict) and text.lstrip().startswith(("[", "{", "(")):
            raise ValueError(f"-p {name} is not a Python list or dict: {text}") from None
        if isinstance(default, list):
            return [typed_value(name, word.strip(), None) for word in text.split(",")]
        return {"true": True, "false": False}.get(text, text) if isinstance(default, bool) else text
    if isinstance(default, list) and value is not None:
        return list(value) if isinstance(value, list | tuple) else [value]
    if type(default) is int and isinstance(value, float) and value.is_integer():  # such as 1e4
        return int(value)
    return value
