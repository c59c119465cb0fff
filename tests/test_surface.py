"""The public surface, against its record in surface.json. `python tests/test_surface.py` rewrites the record."""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import click
import pytest

import jaxflex as jf
from jaxflex.cli import main
from jaxflex.domains.simulation import Simulation
from jaxflex.inference import hypotheses
from jaxflex.inference.estimates import Estimates
from jaxflex.methods.field.estimator import FieldEstimates
from jaxflex.methods.multitaper.anisotropy import Anisotropy
from jaxflex.methods.multitaper.inversion import Fit
from jaxflex.physics.strength import Strength
from jaxflex.results.anisotropy import AnisotropyResult
from jaxflex.results.claim import Claim, HeatFlow
from jaxflex.results.comparison import Comparison
from jaxflex.run.planning import NeededWindow

RECORD = Path(__file__).with_name("surface.json")
# Users get these from functions, so their attributes are promised but their constructors and modules are not.
RETURNED = (
    Claim,
    FieldEstimates,
    HeatFlow,
    Strength,
    Anisotropy,
    AnisotropyResult,
    Comparison,
    Estimates,
    Fit,
    NeededWindow,
    Simulation,
    hypotheses.Test,
)


def shown(value):
    """A value as text that does not depend on how a library prints it."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    changed = (f for f in dataclasses.fields(value) if getattr(value, f.name) != f.default)
    return f"{type(value).__name__}({', '.join(f'{f.name}={getattr(value, f.name)}' for f in changed)})"


def parameters(name, function):
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(given):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} {'*' if each.kind == each.VAR_POSITIONAL else '**'}", {}
            continue
        facts = {"required": True} if each.default is each.empty else {"default": shown(each.default)}
        if each.kind != each.KEYWORD_ONLY:
            facts["position"] = position
        if each.kind != each.POSITIONAL_ONLY:
            facts["keyword"] = True
        yield f"{name} {each.name}", facts


def attributes(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxflex")]
    names = {each for base in own for each in (*vars(base), *inspect.get_annotations(base))}
    for each in sorted(each for each in names if each == "__call__" or not each.startswith("_")):
        member = inspect.getattr_static(kind, each, None)
        member = getattr(member, "method", member)  # Equinox may wrap a method.
        yield f"{name}.{each}", {"is": "method" if inspect.isfunction(member) else "attribute"}
        if inspect.isfunction(member):
            yield from parameters(f"{name}.{each}", member)


def exports(name, value):
    if inspect.ismodule(value):
        yield name, {"is": "module"}
        for each in value.__all__:
            yield from exports(f"{name}.{each}", getattr(value, each))
    elif isinstance(value, enum.EnumType):
        yield name, {"is": "class"}
        yield from ((f"{name}.{member.name}", {"value": member.value}) for member in value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        yield name, {"is": "class", "bases": [base.__name__ for base in value.__mro__[1:-2]]}
    elif inspect.isclass(value):
        yield name, {"is": "class"}
        if value is not jf.Result:
            yield from parameters(name, value)
        yield from attributes(name, value)
    elif callable(value):
        yield name, {"is": "function"}
        yield from parameters(name, value)
    else:
        yield name, {"value": shown(value)}


def commands(name, command):
    yield name, {"is": "command"}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        about = each.to_info_dict()
        facts = {key: True for key in ("required", "multiple") if about[key]}
        if about["default"] is not None and not about.get("is_flag"):
            facts["default"] = shown(about["default"])
        if isinstance(each.type, click.Choice):
            facts["choices"] = list(each.type.choices)
        if each in arguments:
            yield f"{name} {each.name.upper()}", facts | {"position": arguments.index(each)}
        else:
            facts["is"] = "switch" if each.is_flag else "option"
            yield from ((f"{name} {flag}", facts) for flag in (*each.opts, *each.secondary_opts))
    for word, each in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", each)


def surface():
    """Facts by name. A parameter or a flag is named by its owner, a space and its own name."""
    found = dict(exports("jf", jf)) | dict(commands("jaxflex", main))
    for kind in RETURNED:
        found.update(attributes(kind.__name__, kind))
    return found


def broken(recorded, now):
    """The differences that could break code written against the record."""
    found = [f"{name} was removed" for name in recorded if name not in now]
    for name, facts in now.items():
        old = recorded.get(name)
        if facts.get("required") and name.rpartition(" ")[0] in recorded and not (old or {}).get("required"):
            found.append(f"{name} is now required")
        for key, value in (old or {}).items():
            new = facts.get(key)
            kept = set(value) <= set(new or ()) if isinstance(value, list) else new == value
            if not kept and key != "required":
                found.append(f"{name}: {key} was {value}, and is {new}")
    return found


def test_nothing_recorded_is_removed_or_changed():
    found = broken(json.loads(RECORD.read_text()), surface())
    assert not found, "Released names must keep working:\n" + "\n".join(found)


def test_everything_public_is_recorded():
    recorded = json.loads(RECORD.read_text())
    new = [name for name, facts in surface().items() if recorded.get(name) != facts]
    assert not new, (
        f"These are not in the record as they stand: {', '.join(new)}. Make private what users need not call. "
        "To promise the rest, run `python tests/test_surface.py` and commit tests/surface.json."
    )


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2, d=3: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, b=1: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, b, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, d=3, b=1, *, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
        (lambda a, /, b=1, *, c=2: None, True),
    ],
)
def test_what_counts_as_a_break(changed, breaks):
    recorded = dict(exports("f", lambda a, b=1, *, c=2: None))
    assert bool(broken(recorded, dict(exports("f", changed)))) == breaks


if __name__ == "__main__":
    now = surface()
    for line in broken(json.loads(RECORD.read_text()) if RECORD.exists() else {}, now):
        print(f"Breaks the old record: {line}")
    lines = (f"{json.dumps(name)}: {json.dumps(now[name], sort_keys=True)}" for name in sorted(now))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
