"""The names and the docstring examples of the source.

Examples that call `jf` are always checked against the real signatures. With JAXFLEX_RUN_DOCS=1 they are also run, in
one process and one namespace. The other examples are ordinary doctests.
"""

import ast
import collections
import doctest
import inspect
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from test_docs import check_python

import jaxflex as jf

MODULES = jf, jf.claims, jf.multitaper, jf.physics, jf.plot, jf.sphere, jf.synthetic, jf.wavelet
PUBLIC = {"jaxflex": jf} | {
    f"{module.__name__}.{name}": member
    for module in MODULES
    for name in module.__all__
    if callable(member := getattr(module, name))
}
FIRST = ("jaxflex", "jaxflex.Estimator", "jaxflex.map", "jaxflex.study", "jaxflex.sphere.simulate")
"""The examples that others continue from."""
NEED_DATA = ("jaxflex.earth_crust", "jaxflex.earth_grids", "jaxflex.synthetic.under_real_loads")


def source_of(name):
    return "".join(example.source for example in doctest.DocTestParser().get_examples(PUBLIC[name].__doc__))


def test_no_two_classes_share_a_name():
    files = collections.defaultdict(list)
    for path in Path(jf.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name].append(path.name)
    assert {name: found for name, found in files.items() if len(found) > 1} == {}


def test_every_public_function_has_an_example_that_calls_it():
    functions = [name for name, member in PUBLIC.items() if inspect.isfunction(member)]
    assert [name for name in functions if f"{name.rpartition('.')[2]}(" not in source_of(name)] == []


def test_the_examples_match_the_signatures():
    for name in PUBLIC:
        check_python(source_of(name))


@pytest.mark.skipif(os.environ.get("JAXFLEX_RUN_DOCS") != "1", reason="`make test-docs` runs the examples that fit")
def test_the_examples_run(tmp_path):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(Path(__file__).parents[1])}
    environment["JAX_COMPILATION_CACHE_DIR"] = jax.config.values["jax_compilation_cache_dir"]
    names = [name for name in PUBLIC if "jf." in source_of(name) and name not in FIRST]
    if data := os.environ.get("JAXFLEX_DATA"):
        environment["JAXFLEX_DATA"] = str(Path(data).resolve())
    else:
        names = [name for name in names if name not in NEED_DATA]
    # A process of its own has JAX's defaults, as the reader's does; this one has float64 turned on.
    command = [sys.executable, __file__, *FIRST, *names]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


if __name__ == "__main__":
    runner, namespace = doctest.DocTestRunner(), {}
    for name in sys.argv[1:]:
        examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, namespace, name, None, None)
        runner.run(examples, clear_globs=False)
        namespace = examples.globs
    sys.exit(runner.failures > 0)
