"""The code in the README and the manual.

It is always checked against the real signatures and flags. With JAXFLEX_RUN_DOCS=1 the Python is also run, a page at a
time, after `import jaxflex as jf`. A block under a line `<!-- not run: REASON -->` is checked but not run.
"""

import ast
import functools
import inspect
import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import click
import jax
import pytest

import jaxflex as jf
from jaxflex.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(
    r"^(?P<mark> *<!-- not run: .+ -->\n+)? *```(?P<language>\w*).*\n(?P<code>(?:.*\n)*?) *```$", re.MULTILINE
)
SAMPLES = {
    "topography.nc": "north-america/topography.nc",
    "bouguer.nc": "north-america/bouguer.nc",
    "free-air.nc": "north-america/free-air.nc",
    "topography.xyz": "formats/north-america-topo-km.txt",
    "gravity.gdf": "hawaii/eigen-6c3stat-havai.gdf",
    "moho.nc": "earth/crust1-moho-depth.nc",
    "MarsTopo110.shape": "mars/MarsTopo110.shape",
    "gmm3_120_sha.tab": "mars/gmm3_120_sha.tab",
}


def blocks(text, languages, marked=True):
    """The code of each fenced block, with the number of lines before it."""
    return [
        (text.count("\n", 0, found.start("code")), textwrap.dedent(found["code"]))
        for found in FENCE.finditer(text)
        if found["language"] in languages and (marked or not found["mark"])
    ]


def script(text):
    """A page's runnable Python, each line at its number in the page so that a traceback points there."""
    source = "import jaxflex as jf\n"
    for before, code in blocks(text, ["python"], marked=False):
        source += "\n" * (before - source.count("\n")) + code
    return source


def public(name):
    """The object behind a dotted name that starts with `jf`."""

    def member(owner, part):
        assert not inspect.ismodule(owner) or part in (*owner.__all__, "__version__"), f"{name} is not public"
        return getattr(owner, part)

    return functools.reduce(member, name.split(".")[1:], jf)


def check_python(code):
    compile(code, "the block", "exec")
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom):
            assert not (node.module or "").startswith("jaxflex"), "examples reach jaxflex through jf"
        if isinstance(node, ast.Attribute) and re.fullmatch(r"jf(\.\w+)+", name := ast.unparse(node)):
            public(name)
        if isinstance(node, ast.Call) and re.fullmatch(r"jf(\.\w+)+", name := ast.unparse(node.func)):
            signature = inspect.signature(public(name))
            positional = [each for each in node.args if not isinstance(each, ast.Starred)]
            keywords = {each.arg: each for each in node.keywords if each.arg}
            # What a * or ** holds is known only when the block runs.
            whole = len(positional) + len(keywords) == len(node.args) + len(node.keywords)
            try:
                (signature.bind if whole else signature.bind_partial)(*positional, **keywords)
            except TypeError as error:
                raise AssertionError(f"{ast.unparse(node)}: {error}") from None


def check_shell(code):
    for line in code.replace("\\\n", " ").splitlines():
        if found := re.match(r"\s*(?:\$ |\w+=\S* |srun |\S*/bin/)*jaxflex(\s.*|$)", line):
            words = shlex.split(found[1], comments=True)
            end = next((i for i, word in enumerate(words) if word in ("|", ">", "&&")), None)
            command, words = main, words[:end]
            while isinstance(command, click.Group) and words and words[0] in command.commands:
                command = command.commands[words.pop(0)]
            try:
                command.make_context("jaxflex", words, **main.context_settings)
            except click.exceptions.Exit:  # --help or --version
                continue
            except click.UsageError as error:
                raise AssertionError(f"{line}: {error.format_message()}") from None
            assert not isinstance(command, click.Group), f"{line}: no such command"


def cases(*languages):
    return [
        pytest.param(code, id=f"{page.name}:{before + 1}")
        for page in PAGES
        for before, code in blocks(page.read_text("utf-8"), languages)
    ]


@pytest.mark.parametrize("code", cases("python"))
def test_python_matches_the_signatures(code):
    check_python(code)


@pytest.mark.parametrize("code", cases("sh", "bash", "console"))
def test_commands_parse(code):
    check_shell(code)


@pytest.mark.parametrize(
    ("check", "code"),
    [
        (check_python, "jf.fit(a, b)"),
        (check_python, "jf.fit(*grids, kind='bouguer')"),
        (check_python, "jf.plot.sheet"),
        (check_python, "from jaxflex.prepare.survey import Survey"),
        (check_shell, "jaxflex fits a b"),
        (check_shell, "jaxflex fit a b \\\n  --window 1280"),
        (check_shell, "srun jaxflex sphere map a b --body mars"),
    ],
)
def test_mistakes_are_caught(check, code):
    with pytest.raises(AssertionError):
        check(code)


def test_a_script_keeps_line_numbers_and_leaves_out_marked_blocks():
    page = "# Title\n```python\na\n```\n<!-- not run: needs a cluster -->\n```python\nb\n```\n```python\nc\n```\n"
    assert [code for _, code in blocks(page, ["python"])] == ["a\n", "b\n", "c\n"]
    assert {n: line for n, line in enumerate(script(page).splitlines(), 1) if line and n > 1} == {3: "a", 10: "c"}


def test_the_reference_lists_every_export():
    listed = re.findall(r"^::: jaxflex\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(jf.__all__)


@pytest.mark.skipif(os.environ.get("JAXFLEX_RUN_DOCS") != "1", reason="`make test-docs` runs the manual's code")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page.read_text("utf-8"), ["python"], False)], ids=lambda page: page.name
)
def test_page_runs(page, tmp_path, request):
    source = script(page.read_text("utf-8"))
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": jax.config.values["jax_compilation_cache_dir"],
        "MPLBACKEND": "Agg",
    }
    if (samples := [name for name in SAMPLES if name in source]) or "earth_grids" in source:
        data = request.getfixturevalue("data").resolve()
        environment["JAXFLEX_DATA"] = str(data)
        for name in samples:
            (tmp_path / name).symlink_to(data / SAMPLES[name])
    # A process of its own has JAX's defaults, as the reader's does; this one has float64 turned on.
    (path := tmp_path / f"{page.name}.py").write_text(source, "utf-8")
    done = subprocess.run([sys.executable, path], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
