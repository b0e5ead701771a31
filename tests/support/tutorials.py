"""The cluster tutorial's own code, for its tests and its benchmark."""

import json
from pathlib import Path

NOTEBOOK = Path(__file__).parents[2] / "docs/tutorials/cluster.ipynb"


def cluster_tutorial():
    """The names that its first two cells of code define."""
    cells = [
        cell for cell in json.loads(NOTEBOOK.read_text())["cells"] if cell["cell_type"] == "code"
    ]
    exec("\n".join("".join(cell["source"]) for cell in cells[:2]), names := {})
    return names
