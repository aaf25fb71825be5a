"""Runs the examples on a page, so that neither they nor what they show can go stale.

A page's `python` blocks run in order, in an empty folder. A `text` block right after one must be
what it prints, with numbers equal to 1%. A picture right after one is its current figure.

`python docs/examples.py [PAGE...]` draws the pictures in docs/pictures again.
"""

import contextlib
import io
import math
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot as plt

DOCS = Path(__file__).resolve().parent
_EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^\n]*\]\([^\n]*pictures/(?P<picture>[\w-]+\.png)\))?",
    re.DOTALL | re.MULTILINE,
)
_NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def pages() -> list[Path]:
    """The README and every page of the manual that has an example."""
    found = [DOCS.parent / "README.md", *DOCS.glob("*.md"), *DOCS.glob("[!_]*/*.md")]
    return sorted(page for page in found if _EXAMPLE.search(page.read_text(encoding="utf-8")))


def run(page: Path, pictures: Path) -> None:
    """Runs one page, and saves its pictures in the folder `pictures`."""
    matplotlib.use("agg")
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in _EXAMPLE.finditer(text):
            line = text.count("\n", 0, example.start("code"))
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * line + example["code"], str(page), "exec"), names)
            if example["output"] and not same_output(printed.getvalue(), example["output"]):
                raise AssertionError(f"{page}:{line} now prints:\n{printed.getvalue()}")
            if example["picture"]:
                plt.savefig(pictures / example["picture"], dpi=90, metadata={"Software": None})
            plt.close("all")


def same_output(first: str, second: str) -> bool:
    """Whether two texts have the same words, and numbers that agree to 1%."""
    ours, theirs = _NUMBER.split(first), _NUMBER.split(second)
    if [part.split() for part in ours[::2]] != [part.split() for part in theirs[::2]]:
        return False
    pairs = zip(ours[1::2], theirs[1::2], strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=0.01) for a, b in pairs)


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or pages()):
        run(each, DOCS / "pictures")
