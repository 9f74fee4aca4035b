"""What an experiment is told, and where its figures and tables go."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

_COLOURS = 256  # a palette keeps the files small


@dataclass
class Report:
    """The output of one command.

    Attributes:
        folder: where figures and tables are written.
        quick: use coarse meshes and few cases. The numbers then mean little.
        paper_box: use the paper's box even where a smaller one is the default.
        failures: the checks that did not hold.
    """

    folder: Path
    quick: bool = False
    paper_box: bool = False
    failures: list[str] = field(default_factory=list)

    def figure(self, name: str, figure: Figure) -> None:
        """Write `name`.png."""
        drawn = io.BytesIO()
        figure.savefig(drawn, dpi=110)
        image = Image.open(drawn).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
        image.save(self.folder / f"{name}.png", optimize=True)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print a Markdown table, and write it to `name`.md."""
        lines = [header, ["---"] * len(header), *rows]
        text = "".join(f"| {' | '.join(map(_cell, line))} |\n" for line in lines)
        (self.folder / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"\n{text}", flush=True)

    def check(self, claim: str, holds: object) -> None:
        """Note a claim that fails, so that the command does too."""
        if not holds:
            self.failures.append(claim)


def panels(rows: int, columns: int, surfaces: int = 0) -> tuple[Figure, list]:
    """A figure and its axes in reading order, of which the first `surfaces` are 3D."""
    figure = Figure(figsize=(3.7 * columns, 3.0 * rows), layout="constrained")
    kinds = ["3d"] * surfaces + [None] * (rows * columns - surfaces)
    return figure, [
        figure.add_subplot(rows, columns, n + 1, projection=kind) for n, kind in enumerate(kinds)
    ]


def _cell(value: object) -> str:
    return (f"{value:.4g}" if isinstance(value, float) else str(value)).replace("|", "\\|")
