"""Draws the manual's pictures anew, each from the example before it.

Give the names of some pages, such as tutorial.md, to draw only theirs. A picture that is named like
a page which its example has written shows the top of that page, for which it needs chromium.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image
from playwright.sync_api import sync_playwright

DOCS = Path(__file__).resolve().parent.parent / "docs"
PARTS = re.compile(r"^```python\n(.*?)^```|^!\[[^\]]*\]\((.*?)\)", re.S | re.M)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def top_of(report):
    """A screenshot of a report, down to its details."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 860, "height": 1600})
        page.goto(report.resolve().as_uri())
        height = page.get_by_role("heading", name="Details").bounding_box()["y"]
        return io.BytesIO(page.screenshot(clip={"x": 0, "y": 0, "width": 860, "height": height}))


def last_figure():
    image = io.BytesIO()
    pyplot.savefig(image, dpi=110)
    pyplot.close("all")
    return image


def draw(page):
    parts, names = PARTS.findall(page.read_text(encoding="utf-8")), {"__name__": "__main__"}
    while parts and not parts[-1][1]:
        parts.pop()
    for code, picture in parts:
        exec(code, names)
        if picture:
            report = Path(f"{Path(picture).stem}.html")
            image = Image.open(top_of(report) if report.exists() else last_figure())
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / picture, optimize=True)


if __name__ == "__main__":
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("experiments").symlink_to(DOCS.parent / "experiments")  # whose files the examples read
        for page in [DOCS / name for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
            draw(page)
