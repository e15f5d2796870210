"""Run the notebooks, or those that are named, and store their outputs in a small, steady form."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

COLOURS = 64


def refresh(path: Path) -> None:
    """Rewrite the notebook at `path`. If a cell fails, it stays as it was."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, timeout=900, startup_timeout=300, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder:  # For the files that a notebook writes.
        client.execute(cwd=folder)
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_progress(output)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):
                    output.data["image/png"] = _smaller(output.data["image/png"])
    nbformat.write(notebook, path)


def _is_progress(output: nbformat.NotebookNode) -> bool:
    is_widget = any("widget" in kind for kind in output.get("data", {}))
    return is_widget or output.get("name") == "stderr"


def _smaller(picture: str) -> str:
    """A PNG in base 64, with a palette and without the name of what drew it."""
    image, file = Image.open(io.BytesIO(base64.b64decode(picture))), io.BytesIO()
    image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(
        file, "PNG", optimize=True
    )
    return base64.b64encode(file.getvalue()).decode()


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # Another backend would keep the pictures out.
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        refresh(Path(name))
        print(f"Refreshed {Path(name).name}")
