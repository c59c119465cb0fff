"""The kinds of value that options take."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click

LENGTH_PARAMETERS = ("te", "load_range", "load_depth", "moho_depth")
METRES_PER_DEGREE = 111_195.0
PATH = click.Path(path_type=Path, readable=False)
SEED = click.IntRange(0, 2**32 - 1)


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


def or_grid(kind: Callable[[str], float]) -> Callable[[str], float | str]:
    """A kind of value that may also be the name of a grid's file."""

    def value_or_path(text: str) -> float | str:
        starts_like_anumber = re.match(r"\s*[-+]?\.?\d", text)
        return kind(text) if starts_like_anumber and not os.path.isfile(text) else text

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


def _named(texts: Iterable[str], form: str, parts: int) -> dict[str, tuple[float, ...]]:
    """From texts such as te=5km/9km, the `parts` numbers of each parameter, in SI."""
    values: dict[str, tuple[float, ...]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        name = parameter_name(name)
        pieces = value.split("/")
        if not (name and equals) or len(pieces) != parts:
            raise click.BadParameter(f"{text!r} is not of the form {form}")
        if name in values:
            raise click.BadParameter(f"{name} is given twice")
        values[name] = tuple(map(length if name in LENGTH_PARAMETERS else number, pieces))
    return values


def assignments(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, float]:
    """The values of a repeated NAME=VALUE option, in SI."""
    return {name: value for name, (value,) in _named(texts, "NAME=VALUE", 1).items()}


def ranges(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, tuple[float, ...]]:
    """The ends of a repeated NAME=LOW/HIGH option, in SI."""
    return _named(texts, "NAME=LOW/HIGH", 2)


def priors(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any] | None:
    """The ends of a repeated NAME=LOW,HIGH option in SI, or None for NAME=none. LOW/HIGH will do, as for bounds."""
    form = "NAME=LOW,HIGH or NAME=none"
    found: dict[str, Any] = {}
    for name, text in by_name(texts, form).items():
        ends = re.split("[,/]", text)
        if text.lower() == "none":
            found[name] = None
        elif len(ends) == 2:
            found[name] = tuple(_value_of(name, end) for end in ends)
        else:
            raise click.BadParameter(f"{f'{name}={text}'!r} is not of the form {form}")
    return found or None


def by_name(texts: Iterable[str], form: str, *, sign: str = "=") -> dict[str, str]:
    """What follows the sign in each text, by the name before it. A name before "=" is a parameter's."""
    found: dict[str, str] = {}
    for text in texts:
        name, separator, rest = map(str.strip, text.partition(sign))
        if sign == "=":
            name = parameter_name(name)
        if not (name and separator):
            raise click.BadParameter(f"{text!r} is not of the form {form}")
        if name in found:
            raise click.BadParameter(f"{name} is given twice")
        found[name] = rest
    return found


def _value_of(name: str, text: str) -> float:
    (value,) = _named([f"{name}={text}"], "NAME=VALUE", 1)[name]
    return value


def one_or_list(items: Sequence[Any]) -> Any:
    """A study makes a dimension of every list, so a single item goes without one."""
    return list(items) if len(items) > 1 else items[0]


def true_values(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    """The values of a repeated NAME=V1,V2 option, in SI."""
    return {
        name: one_or_list([_value_of(name, each) for each in text.split(",")])
        for name, text in by_name(texts, "NAME=V1,V2").items()
    }


def held_values(ctx: click.Context, option: click.Parameter, texts: Iterable[str]) -> dict[str, Any]:
    """The values of a repeated NAME=VALUE option, each in SI or the word "truth"."""
    return {
        name: text if text == "truth" else _value_of(name, text) for name, text in by_name(texts, "NAME=VALUE").items()
    }
