"""Execute the notebooks, two at a time, and save their figures in them.

Usage: python notebooks/run.py [--quick] [NAME ...]

`--quick` runs them at a reduced size and saves nothing. Those on real data need the folder that JAXFLEX_DATA names.
"""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbclient
import nbformat


def execute(path, quick):
    notebook, data = nbformat.read(path, 4), os.environ.get("JAXFLEX_DATA")
    if "real data" in notebook.metadata.get("tags", ()) and not data:
        return "skipped: JAXFLEX_DATA is not set"
    with tempfile.TemporaryDirectory() as folder:
        # A relative name keeps this machine's folders out of the saved output.
        if data:
            Path(folder, "data").symlink_to(Path(data).absolute())
        environment = os.environ | {"JAXFLEX_DATA": "data", "JAXFLEX_QUICK": "1" if quick else ""}
        client = nbclient.NotebookClient(notebook, timeout=1800, record_timing=False)
        client.execute(cwd=folder, env=environment)
    if not quick:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        notebook.metadata.pop("widgets", None)
        nbformat.write(notebook, path)
    return "ran"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    paths = sorted(Path(__file__).parent.glob("*.ipynb"))
    paths = [path for path in paths if not options.names or any(name in path.stem for name in options.names)]
    with ProcessPoolExecutor(2) as pool:
        # The last notebook is slow, so it starts first.
        runs = {path: pool.submit(execute, path, options.quick) for path in reversed(paths)}
        for path, run in runs.items():
            print(f"{path.name}: {run.result()}", flush=True)
