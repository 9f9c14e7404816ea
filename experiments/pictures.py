"""Draws the manual's pictures anew, each from the example before it."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parent.parent / "docs"
PARTS = re.compile(r"^```python\n(.*?)^```|^!\[[^\]]*\]\((.*?)\)", re.S | re.M)


def draw(page):
    parts, names = PARTS.findall(page.read_text(encoding="utf-8")), {"__name__": "__main__"}
    while parts and not parts[-1][1]:
        parts.pop()
    for code, picture in parts:
        exec(code, names)
        if picture:
            pyplot.savefig(whole := io.BytesIO(), dpi=110)
            pyplot.close("all")
            Image.open(whole).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                DOCS / picture, optimize=True
            )


if __name__ == "__main__":
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("experiments").symlink_to(DOCS.parent / "experiments")  # whose files the examples read
        for page in sorted(DOCS.glob("*.md")):
            draw(page)
