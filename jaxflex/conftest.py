"""Keeps the docstring examples that call the public API as `jf` out of pytest's collection of doctests.

Those examples fit or download, and continue from one another. `tests/test_docstrings.py` runs them in order.
"""

from typing import Any


def pytest_collection_modifyitems(items: list[Any]) -> None:
    def calls_the_api(item: Any) -> bool:
        return hasattr(item, "dtest") and any("jf." in example.source for example in item.dtest.examples)

    items[:] = [item for item in items if not calls_the_api(item)]
