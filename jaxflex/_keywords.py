"""Keywords that many public functions share, declared once.

A group of keywords is a dataclass. A function that takes the group as one argument exposes its fields as keywords of
its own, in its signature and its docstring alike, and passes the group on whole.
"""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Keywords:
    """A group of keywords. Its docstring ends with an `Args:` section, which describes each of them."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)


class Unstated:
    """Marks a default value that a choice made from the data may replace. The same value from a caller is kept."""


class UnstatedFloat(Unstated, float):
    pass


class UnstatedInt(Unstated, int):
    pass


class UnstatedText(Unstated, str):
    pass


def names_in(group: type) -> list[str]:
    """The keywords of a group."""
    return [field.name for field in dataclasses.fields(group)]


def _descriptions(group: type, without: set[str]) -> list[str]:
    """The entries under `Args:` in the docstrings of a group and of the groups that it extends."""
    entries: list[str] = []
    for base in reversed(group.__mro__[:-2]):
        section = inspect.cleandoc(base.__doc__ or "").partition("Args:\n")[2]
        for line in textwrap.dedent(section).splitlines():
            if line.startswith(" "):
                entries[-1] += "\n" + line
            else:
                entries.append(line)
    by_name = {entry.partition(":")[0]: entry for entry in entries}  # A group's own entry replaces its base's.
    return [entry for name, entry in by_name.items() if name not in without]


def _with_descriptions(docstring: str, entries: list[str]) -> str:
    """A docstring with more entries at the end of its `Args:` section."""
    text, heading, examples = inspect.cleandoc(docstring).partition("\n\nExamples:\n")
    before, _, after = text.partition("\n\nArgs:\n")
    own, gap, rest = after.partition("\n\n")
    section = "\n".join(filter(None, [own, textwrap.indent("\n".join(entries), "    ")]))
    return f"{before}\n\nArgs:\n{section}{gap}{rest}{heading}{examples}"


def with_keywords(function: Callable[..., T]) -> Callable[..., T]:
    """Replace each argument that is annotated with a group by the group's keywords.

    A keyword that the function also declares itself keeps its own position, default and description.
    """
    declared = inspect.signature(function).parameters
    groups = {
        name: each.annotation
        for name, each in declared.items()
        if inspect.isclass(each.annotation) and issubclass(each.annotation, Keywords)
    }
    own = {name for name in declared if name not in groups}
    exposed: list[inspect.Parameter] = []
    for name, each in declared.items():
        if name in groups:
            exposed += [field for field in inspect.signature(groups[name]).parameters.values() if field.name not in own]
        else:
            exposed.append(each)
    signature = inspect.signature(function).replace(parameters=exposed)

    @functools.wraps(function)
    def grouping(*positional: Any, **keywords: Any) -> T:
        try:
            call = signature.bind(*positional, **keywords)
        except TypeError as error:
            raise TypeError(f"{function.__qualname__}() {error}") from None
        call.apply_defaults()
        given = call.arguments
        arguments = {name: group_from(group, given) for name, group in groups.items()}
        for name in own:
            is_rest = declared[name].kind == inspect.Parameter.VAR_KEYWORD
            arguments |= given[name] if is_rest else {name: given[name]}
        return function(**arguments)

    grouping.__signature__ = signature  # type: ignore[attr-defined]
    if function.__doc__:
        entries = [entry for group in groups.values() for entry in _descriptions(group, own)]
        grouping.__doc__ = _with_descriptions(function.__doc__, entries)
    return grouping


def group_from(group: type[T], keywords: Mapping[str, Any]) -> T:
    """A group made from those of some keywords that belong to it."""
    return group(**{name: keywords[name] for name in names_in(group) if name in keywords})
