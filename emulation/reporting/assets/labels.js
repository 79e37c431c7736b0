// Places the network's labels greedily: by rank, each only where it covers no earlier one.
// A label is {text, at: [x, y], kind, rank}. `kind` is its CSS classes, and rank 0 comes first.

const HALF_CHARACTER_PX = 4; // An estimate, which spares measuring each text in the browser.
const LABEL_HEIGHT_PX = 13; // The largest font size of a label in report.css.

const isNodeName = (label) => label.kind.startsWith("name");

/** Returns the labels that fit, with `x`, `y` and `halfWidth`. Names in badges always fit. */
function placeLabels(labels, widthPx, hasBadges) {
  const placed = [];
  for (const label of [...labels].sort((a, b) => a.rank - b.rank)) {
    const halfWidth = HALF_CHARACTER_PX * label.text.length + 2;
    const x = Math.min(Math.max(label.at[0], halfWidth), widthPx - halfWidth);
    const y = label.at[1];
    const covers = (other) =>
      Math.abs(other.x - x) < other.halfWidth + halfWidth &&
      Math.abs(other.y - y) < LABEL_HEIGHT_PX;
    if ((hasBadges && isNodeName(label)) || !placed.some(covers)) {
      placed.push({ ...label, x, y, halfWidth });
    }
  }
  return placed;
}

/** A placed label's SVG elements. A capacity gets a background, as it lies on its link. */
function labelElements(label) {
  const { text, kind, x, y, halfWidth } = label;
  const box = { x: x - halfWidth, y: y - 12, width: 2 * halfWidth, height: 15, rx: 4 };
  const element = svg("text", { class: kind, x, y }, text);
  return isNodeName(label) ? [element] : [svg("rect", box), element];
}
