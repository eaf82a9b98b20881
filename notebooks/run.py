"""Run the notebooks from top to bottom. Usage: python notebooks/run.py [--quick | --save] [NOTEBOOK ...]

--quick uses fewer draws. --save stores the outputs in the notebooks, with their pictures made small.
"""

import argparse
import base64
import io
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).parent
FEW_DRAWS = 1200


def executed(path: Path, quick: bool) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        if quick and "parameters" in cell.metadata.get("tags", ()):
            cell.source += f"\nDRAWS = {FEW_DRAWS}"
    NotebookClient(notebook, timeout=900, record_timing=False, resources={"metadata": {"path": HERE}}).execute()
    return notebook


def made_small(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """With pictures of few colours, and without progress messages or the versions of this machine."""
    notebook.metadata.language_info = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for data in (output.data for output in cell.outputs if "image/png" in output.get("data", ())):
            picture, small = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))), io.BytesIO()
            picture.quantize(48, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
            data["image/png"] = base64.b64encode(small.getvalue()).decode()
    return notebook


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(HERE.glob("*.ipynb")))
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--quick", action="store_true")
    modes.add_argument("--save", action="store_true")
    arguments = parser.parse_args()
    for path in arguments.notebooks:
        notebook = executed(path, arguments.quick)
        if arguments.save:
            nbformat.write(made_small(notebook), path)
        print(f"{path.name} ran", flush=True)
