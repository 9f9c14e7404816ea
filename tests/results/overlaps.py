"""Finds labels that are cut off or printed over each other, in a figure or in a page."""

import itertools

import numpy as np
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox

# Every piece of text that the browser has laid out, line by line, against its neighbours, the
# page's edges, and the box or the drawing that it belongs to.
IN_A_PAGE = """() => {
  const faults = [], pieces = [], slack = 1.5, width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, parent = node.parentElement, text = node.data.trim();
    if (!text || !parent.checkVisibility() || parent.closest("script")) continue;
    const range = document.createRange();
    range.selectNodeContents(node);
    const label = parent.closest("text") ?? node;
    const holder = parent.closest(".plot > svg, td, th, dt, dd, figure, main");
    const frame = holder.getBoundingClientRect();
    for (const box of range.getClientRects()) {
      if (!box.width) continue;
      const inset = box.height / 5;  // a font's box is taller than its letters
      const top = box.top + inset, bottom = box.bottom - inset;
      pieces.push({label, text, top, bottom, left: box.left, right: box.right});
      const isOut = box.left < Math.max(frame.left, 0) - slack
        || box.right > Math.min(frame.right, width) + slack
        || top < frame.top - slack || bottom > frame.bottom + slack;
      if (isOut) faults.push(`cut: ${text}`);
      if (box.height < 9) faults.push(`too small: ${text}`);
    }
  }
  pieces.sort((a, b) => a.top - b.top);
  pieces.forEach((a, i) => {
    for (let j = i + 1; j < pieces.length && pieces[j].top < a.bottom - slack; j++) {
      const b = pieces[j];
      const shared = Math.min(a.right, b.right) - Math.max(a.left, b.left);
      if (a.label !== b.label && shared > slack) faults.push(`overlap: ${a.text} | ${b.text}`);
    }
  });
  return faults;
}"""


def in_a_page(page):
    """The faults of a page in a browser, with all that is folded away opened."""
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    return page.evaluate(IN_A_PAGE)


def drawn_texts(figure):
    """The texts that a figure really draws. It holds others, such as ticks beyond an axis' ends."""
    drawn = []
    for text in figure.findobj(Text):
        text.draw = lambda renderer, text=text: (
            drawn.append(text),
            type(text).draw(text, renderer),
        )
    figure.draw_without_rendering()
    figure.draw_without_rendering()  # the first may have made more ticks
    for text in figure.findobj(Text):
        text.__dict__.pop("draw", None)
    return [text for text in dict.fromkeys(drawn) if text.get_visible() and text.get_text().strip()]


def _outline(text):
    """The path around a text's letters, which is slanted if the text is."""
    box = text.get_window_extent()
    if "\n" in text.get_text()[-1:]:  # blank lines lift a title above another
        lines = text.get_text().split("\n")
        box = Bbox.from_extents(
            box.x0, box.y0 + box.height * lines.count("") / len(lines), box.x1, box.y1
        )
    angle = text.get_rotation()
    if angle % 90:
        text.set_rotation(0)
        level = text.get_window_extent()
        text.set_rotation(angle)
        corners = level.padded(-1).corners()[[0, 1, 3, 2]] - level.corners().mean(axis=0)
        return Affine2D().rotate_deg(angle).transform(corners) + box.corners().mean(axis=0)
    return box.padded(-1).corners()[[0, 1, 3, 2]]


def _touch(first, second):
    """Whether two rectangles overlap, which they do unless they are apart along a side."""
    for corners in (first, second):
        for side in np.diff(corners[:3], axis=0):
            a, b = first @ side, second @ side
            if a.max() <= b.min() or b.max() <= a.min():
                return False
    return True


def in_a_figure(figure):
    """The faults of a matplotlib figure."""
    figure.draw_without_rendering()
    outlines = {text: _outline(text) for text in drawn_texts(figure)}
    edge = figure.bbox.padded(1)
    faults = [
        f"cut: {text.get_text()}"
        for text, corners in outlines.items()
        if not all(edge.contains(*corner) for corner in corners)
    ]
    for first, second in itertools.combinations(outlines, 2):
        if _touch(outlines[first], outlines[second]):
            faults.append(f"overlap: {first.get_text()} | {second.get_text()}")
    return faults
