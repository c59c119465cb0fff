"""The kinds of value that options take, and the parsers that turn their text into SI."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

Kind = dict[str, Any]
"""How the value of an option is read, as keywords of `click.Option`."""
LENGTH_PARAMETERS = ("te", "load_range", "load_depth", "moho_depth", "mantle_uplift", "mantle_depth")
METRES_PER_DEGREE = 111_195.0
PATH = click.Path(path_type=Path, readable=False)


def parsed(parse: Any, form: str) -> Kind:
    """A value that a function or a type of click reads. `form` stands for it in the help."""
    return {"type": parse, "metavar": form}


def choice(*words: str) -> Kind:
    return {"type": click.Choice(words)}


def required(kind: Kind) -> Kind:
    return kind | {"required": True}


def repeated(kind: Kind) -> Kind:
    return kind | {"multiple": True}


def or_file(kind: Kind) -> Kind:
    return parsed(or_grid(kind["type"]), f"{kind['metavar']}|FILE")


def named(parse: Callable[[str, str], Any], form: str, *, sign: str = "=") -> Kind:
    """A repeated NAME=TEXT, which gives a dictionary of `parse(name, text)`. A name before "=" is a parameter's."""

    def as_dictionary(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
        found = {}
        for text in texts:
            name, separator, rest = map(str.strip, text.partition(sign))
            if sign == "=":
                name = parameter_name(name)
            if not (name and separator):
                raise click.BadParameter(f"{text!r} is not of the form {form}")
            if name in found:
                raise click.BadParameter(f"{name} is given twice")
            found[name] = parse(name, rest)
        return found

    return repeated({"callback": as_dictionary, "metavar": form})


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"{text!r} is not a finite number")
    return value


def length(text: str) -> float:
    """Metres, from a number and its unit. Only zero needs none.

    >>> length("1.5km"), length("0")
    (1500.0, 0.0)
    """
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(m|km)?", text.strip().lower())
    if match is None:
        raise click.BadParameter(f"{text!r} is not a length in m or km, such as 35km")
    size = number(match[1])
    unit = match[2]
    if unit is None and size != 0:
        raise click.BadParameter(f"a length needs its unit: write {match[1]}km or {match[1]}m")
    return size * (1e3 if unit == "km" else 1.0)


def step(text: str) -> float:
    """A length, or degrees of latitude at 111,195 m each."""
    match = re.fullmatch(r"(.*?)\s*(?:deg|degrees?|°)", text.strip().lower())
    return length(text) if match is None else number(match[1]) * METRES_PER_DEGREE


def erosion(text: str) -> str | float:
    """A word, or a share. The library checks both."""
    return text if text.isalpha() else number(text)


def angle(text: str) -> float:
    """Degrees, with or without the unit."""
    return number(re.sub(r"\s*(deg|degrees?|°)$", "", text.strip().lower()))


def number_or_range(text: str) -> float | tuple[float, ...]:
    """One number, or LOW/HIGH."""
    numbers = tuple(map(number, text.split("/")))
    return numbers if len(numbers) > 1 else numbers[0]


def or_grid(parse: Callable[[str], float]) -> Callable[[str], float | str]:
    """A parser that also takes the name of a grid's file."""

    def value_or_path(text: str) -> float | str:
        starts_like_a_number = re.match(r"\s*[-+]?\.?\d", text)
        return parse(text) if starts_like_a_number and not os.path.isfile(text) else text

    return value_or_path


def window(text: str) -> float | tuple[float, ...]:
    """One length, or HEIGHT/WIDTH."""
    sides = tuple(length(part) for part in text.split("/"))
    if len(sides) > 2:
        raise click.BadParameter(f"{text!r} is neither one length nor HEIGHT/WIDTH")
    return sides if len(sides) == 2 else sides[0]


def color_range(text: str) -> tuple[float, float]:
    """LOW/HIGH, two lengths."""
    ends = [length(part) for part in text.split("/")]
    if len(ends) != 2 or not 0 < ends[0] < ends[1]:
        raise click.BadParameter(f"{text!r} is not two rising lengths, such as 5km/150km")
    return ends[0], ends[1]


def shape(text: str) -> tuple[int, int]:
    """ROWSxCOLUMNS."""
    if not (match := re.fullmatch(r"(\d+)x(\d+)", text.strip().lower())):
        raise click.BadParameter(f"{text!r} is not of the form ROWSxCOLUMNS, such as 64x64")
    return int(match[1]), int(match[2])


def share(text: str) -> float:
    """A fraction of Te, from a percentage."""
    if not (match := re.fullmatch(r"(\d+\.?\d*)\s*%", text.strip())) or not 0 < float(match[1]) < 100:
        raise click.BadParameter(f"{text!r} is not a share of Te between 0% and 100%, such as 20%")
    return float(match[1]) / 100


def parameter_name(text: str) -> str:
    """A parameter's name, which may be written with hyphens like an option's."""
    return text.strip().replace("-", "_")


def parameter_value(name: str, text: str) -> float:
    """A length if the parameter is one, and otherwise a plain number."""
    return length(text) if name in LENGTH_PARAMETERS else number(text)


def value_or_truth(name: str, text: str) -> float | str:
    return text if text == "truth" else parameter_value(name, text)


def true_values(name: str, text: str) -> float | list[float]:
    """One value, or V1,V2,..."""
    return one_or_list([parameter_value(name, each) for each in text.split(",")])


def one_or_list(items: Sequence[Any]) -> Any:
    """A study makes a dimension of every list, so a single item goes without one."""
    return list(items) if len(items) > 1 else items[0]


def bounds(name: str, text: str) -> tuple[float, ...]:
    """LOW/HIGH."""
    return tuple(parameter_value(name, end) for end in _two_ends(name, text, "/", "NAME=LOW/HIGH"))


def word(name: str, text: str) -> str:
    """Any text that is not empty."""
    if not text:
        raise click.BadParameter(f"nothing follows {name}=")
    return text


def direction(name: str, text: str) -> str:
    """The way in which the values of a grid count."""
    if text not in ("up", "down"):
        raise click.BadParameter(f"{name} must be up or down, not {text!r}")
    return text


def prior(name: str, text: str) -> tuple[float | str, ...] | None:
    """LOW,HIGH, or "none" for no prior. LOW/HIGH will do too, as for bounds. An end for Te may name a grid's file."""
    if text.lower() == "none":
        return None
    ends = _two_ends(name, text, "," if "," in text else "/", "NAME=LOW,HIGH or NAME=none")
    return tuple(or_grid(length)(end) if name == "te" else parameter_value(name, end) for end in ends)


def _two_ends(name: str, text: str, separator: str, form: str) -> list[str]:
    ends = [end.strip() for end in text.split(separator)]
    if len(ends) != 2 or not all(ends):
        raise click.BadParameter(f"{f'{name}={text}'!r} is not of the form {form}")
    return ends
