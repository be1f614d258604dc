// Everything on the page that overlaps, is cut off, or makes it scroll sideways.
() => {
  const faults = [];
  const shown = (selector, root = document) =>
    [...root.querySelectorAll(selector)].filter((part) => part.getClientRects().length && part.getBoundingClientRect().width);
  const box = (part) => part.getBoundingClientRect();
  // A text's box includes the space above and below its letters.
  const overlap = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > Math.min(a.height, b.height) / 4;
  const inside = (a, b) => a.left >= b.left - 1 && a.right <= b.right + 1 && a.top >= b.top - 1 && a.bottom <= b.bottom + 1;

  for (const picture of shown("svg.chart, svg.diagram")) {
    const texts = shown("text", picture).map((text) => ({ text, at: box(text), says: text.textContent }));
    const nodes = shown(".node .box", picture).map((shape) => ({ node: shape.parentNode, at: box(shape) }));
    texts.forEach(({ text, at, says }, index) => {
      if (!inside(at, box(picture))) faults.push(`clipped: ${says}`);
      for (const other of texts.slice(index + 1)) if (overlap(at, other.at)) faults.push(`overlap: ${says} / ${other.says}`);
      for (const { node, at: shape } of nodes) {
        if (node.contains(text) ? !inside(at, shape) : overlap(at, shape)) faults.push(`on a box's edge: ${says}`);
      }
    });
  }
  for (const part of shown("html, .card, .canvas, .verdict, th, td, dd")) {
    if (part.scrollWidth > part.clientWidth + 1) faults.push(`too wide: ${part.tagName} ${part.textContent.trim().slice(0, 40)}`);
  }
  return faults;
};
