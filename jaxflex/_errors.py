"""The exception and the warning that jaxflex gives for bad input."""

import importlib
from collections.abc import Collection
from types import ModuleType


class InputError(ValueError):
    """Input that jaxflex refuses. The message names the cause."""


class InputWarning(UserWarning):
    """Input that jaxflex accepts but had to adjust, or that looks wrong."""


def choose(name: str, value: object, options: Collection[str]) -> None:
    """Refuse `value` unless it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, which comes with the {extra!r} extra: "
            f'run pip install ".[{extra}]" in the jaxflex source folder'
        ) from error
