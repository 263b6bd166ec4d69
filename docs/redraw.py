"""Draw the manual's pictures again: each example's by the code on its page, and the layers from their contract."""

import contextlib
import re
import tomllib
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

DOCS = Path(__file__).resolve().parent


def draw_layers(path: Path) -> None:
    """Draw a row of boxes for each layer of the import contract, with the phases' own contract inside their row."""
    project = tomllib.loads((DOCS.parent / "pyproject.toml").read_text(encoding="utf-8"))
    layers, phases = (contract["layers"] for contract in project["tool"]["importlinter"]["contracts"][:2])
    rows = []
    for layer in layers:
        if layer == "phases":
            rows += [([f"phases/{name}" for name in inner.split(" | ")], "#fde3b4") for inner in phases]
        elif layer != "__main__":
            rows.append((layer.split(" | "), "#dbe8f6"))
    figure = Figure(figsize=(7, 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for depth, (names, colour) in enumerate(rows):
        width = 1 / len(names)
        for k, name in enumerate(names):
            axes.add_patch(Rectangle((k * width, -depth - 1), width, 1, facecolor=colour, edgecolor="white", lw=2))
            axes.text((k + 0.5) * width, -depth - 0.5, name, ha="center", va="center", family="monospace")
    axes.annotate("", (1.03, -len(rows)), (1.03, 0), arrowprops={"arrowstyle": "->"})
    axes.text(1.06, -len(rows) / 2, "may import", rotation=-90, ha="center", va="center")
    axes.set(xlim=(0, 1.08), ylim=(-len(rows), 0))
    axes.set_axis_off()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw_layers(DOCS / "pictures" / "layers.png")
    for page in sorted(DOCS.rglob("*.md")):
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M))
        if "savefig" in code:
            with contextlib.chdir(DOCS / "pictures"):
                exec(compile(code, page.name, "exec"), {})
    for other in (DOCS / "pictures").glob("*.npz"):
        other.unlink()
