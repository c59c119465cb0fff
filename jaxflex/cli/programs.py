"""The steps of a fit, kept on disk once traced. JAX's own cache spares the compiler, and this spares the tracing.

Only the commands use it, since a step of a Python program may call code that no key here would cover.
"""

import contextlib
import functools
import hashlib
import pickle
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
from jax import export

import jaxflex
from jaxflex._arrays import exact_products
from jaxflex._errors import InputError
from jaxflex.inference.compiling import COMPILER, quick_options
from jaxflex.io.atomic import write_atomically

Static = Any
"""A pytree with `...` in place of each array."""


def _apart(tree: Any) -> tuple[list[Any], Static]:
    arrays = [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)]
    return arrays, jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, tree)


def _together(arrays: list[Any], static: Static) -> Any:
    left = iter(arrays)
    return jax.tree.map(lambda leaf: next(left) if leaf is ... else leaf, static)


@functools.cache
def _code() -> bytes:
    """A digest of all that tracing runs, so that no program outlives the source that made it."""
    sources = (path.read_bytes() for path in sorted(Path(jaxflex.__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join([f"{jax.__version__} {eqx.__version__}".encode(), *sources])).digest()


def _traced(function: Callable[..., Any], arrays: list[Any], static: Static) -> bytes:
    """A program with the static part of what it returns, and a checksum."""
    returned = []

    def step(arrays: list[Any]) -> list[Any]:
        results, rest = _apart(exact_products(function)(*_together(arrays, static)))
        returned.append(rest)
        return results

    program = export.export(jax.jit(step))(arrays).serialize()
    return zlib.compress(pickle.dumps((program, returned[0])), 1)


def _opened(entry: bytes, once: bool) -> tuple[Callable[..., Any], Static]:
    program, returned = pickle.loads(zlib.decompress(entry))
    return jax.jit(export.deserialize(program).call, compiler_options=quick_options(once)), returned


class _Shelf:
    """The programs in one folder. An entry that is missing or damaged is traced again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.opened: dict[tuple[str, bool], tuple[Callable[..., Any], Static]] = {}

    def run(self, function: Callable[..., Any], once: bool, *arguments: Any) -> Any:
        arrays, static = _apart(arguments)
        types = [str(jax.typeof(array)) for array in arrays]
        call = function.__module__, function.__qualname__, static, types, jax.default_backend(), jax.enable_x64.value
        name = f"{function.__name__}-{hashlib.sha256(_code() + pickle.dumps(call)).hexdigest()}-traced"
        if (name, once) not in self.opened:
            try:
                self.opened[name, once] = _opened((self.folder / name).read_bytes(), once)
            except (OSError, zlib.error):
                entry = _traced(function, arrays, static)
                self.opened[name, once] = _opened(entry, once)
                with contextlib.suppress(InputError):
                    write_atomically(self.folder / name, lambda draft: draft.write_bytes(entry), overwrite=True)
        program, returned = self.opened[name, once]
        return _together(program(arrays), returned)


@contextlib.contextmanager
def kept_in(folder: Path) -> Iterator[None]:
    """A scope in which the steps of every fit come from a folder, and go to it."""
    shelf = _Shelf(folder)
    token = COMPILER.set(lambda function, once: functools.partial(shelf.run, function, once))
    try:
        yield
    finally:
        COMPILER.reset(token)
