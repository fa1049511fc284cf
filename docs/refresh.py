"""Run the code of the tutorials, and write its output and its pictures into them.

    python docs/refresh.py [docs/tutorials/race.md ...]

A ``text`` block right after a ``python`` block holds what that code prints. An image from
``pictures/`` right after those holds what it draws.
"""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(\n```text\n(?P<output>.*?)```\n)?"
    r"(\n!\[[^\]]*\]\((?P<picture>pictures/[^)]+)\))?",
    re.DOTALL,
)


class Example(NamedTuple):
    """A block of code as it stands on the page, and what it gave."""

    shown: re.Match[str]
    printed: str
    figure: Figure | None


def run(text: str) -> Iterator[Example]:
    """Run the blocks of a page in order, as one script."""
    names: dict[str, object] = {}
    for shown in EXAMPLE.finditer(text):
        with redirect_stdout(io.StringIO()) as stream:
            exec(shown["code"], names)
        printed = re.sub(r" +\n", "\n", stream.getvalue())
        figure = plt.gcf() if plt.get_fignums() else None
        yield Example(shown, printed, figure)
        plt.close("all")


def save(figure: Figure, path: Path) -> None:
    """Save with a palette, which makes the file a third of the size."""
    figure.savefig(path, dpi=130)
    Image.open(path).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(path)


def refresh(page: Path) -> None:
    """Rewrite one page's output and pictures."""
    text = page.read_text()
    pieces = []
    done = 0
    for shown, printed, figure in run(text):
        if shown["picture"]:
            save(figure, page.parent / shown["picture"])
        if shown["output"] is not None:
            pieces += [text[done : shown.start("output")], printed]
            done = shown.end("output")
    page.write_text("".join(pieces) + text[done:])


if __name__ == "__main__":
    plt.switch_backend("Agg")
    tutorials = sorted(Path(__file__).parent.glob("tutorials/*.md"))
    for name in sys.argv[1:] or tutorials:
        refresh(Path(name))
