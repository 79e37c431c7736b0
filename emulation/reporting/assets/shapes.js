// The network's marks, as pieces of SVG paths. A point is [x, y] in pixels.

const BADGE_PX = 15; // The radius of a node that holds its name.
const CURVATURE_PX = 80; // How far aside an arrow's control point lies, to clear the links.
const MAX_CURVATURE = 0.45; // A fraction of the arrow's length, so a short one is no loop.
const ARROWHEAD_PX = 9; // The length of each of its two strokes.
const ARROWHEAD_RAD = 0.4; // Their angle to the shaft.

const disc = ([x, y], r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
// Each kind of node, from its centre and radius. An outlier is a receiver far from its optimum.
const NODE_SHAPES = {
  other: (at, r) => disc(at, r > BADGE_PX - 1 ? r : 0.7 * r),
  receiver: disc,
  outlier: (at, r) => disc(at, Math.max(r, 3)),
  source: ([x, y], r, half = Math.max(r, 6)) =>
    `M${x - half} ${y - half}h${2 * half}v${2 * half}h${-2 * half}z`,
  crashed: ([x, y], r, half = Math.max(r, 6)) =>
    `M${x - half} ${y - half}l${2 * half} ${2 * half}m0 ${-2 * half}l${-2 * half} ${2 * half}`,
};

/** A straight line from `a` to `b`, moved to its left by `offsetPx`. */
function segment([ax, ay], [bx, by], offsetPx = 0) {
  const shift = offsetPx / (Math.hypot(bx - ax, by - ay) || 1);
  return `M${ax + (by - ay) * shift} ${ay - (bx - ax) * shift}l${bx - ax} ${by - ay}`;
}

/** An arrow between a route's ends. It curves away from the middle node. */
function curvedArrow(route, radius, scale) {
  const [[ax, ay], [mx, my], [bx, by]] = [route[0], route[route.length >> 1], route.at(-1)];
  const side = (mx - ax) * (by - ay) > (my - ay) * (bx - ax) + 1e-6 ? -1 : 1;
  const curvature =
    side * Math.min(MAX_CURVATURE, CURVATURE_PX / (Math.hypot(bx - ax, by - ay) || 1));
  const [cx, cy] = [(ax + bx) / 2 + (by - ay) * curvature, (ay + by) / 2 - (bx - ax) * curvature];
  const angle = Math.atan2(by - cy, bx - cx);
  const back = ([x, y], px, turn) => [
    x - px * Math.cos(angle + turn),
    y - px * Math.sin(angle + turn),
  ];
  const tip = back([bx, by], radius + 3 * scale, 0);
  const [left, right] = [ARROWHEAD_RAD, -ARROWHEAD_RAD].map((turn) =>
    back(tip, ARROWHEAD_PX * scale, turn),
  );
  return `M${ax} ${ay}Q${cx} ${cy} ${tip}M${left}L${tip}L${right}`;
}

/** The distance from a point to the nearest point of the line from `a` to `b`. */
function distanceToSegment([x, y], [ax, ay], [bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const along = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy), 0), 1);
  return Math.hypot(x - ax - along * dx, y - ay - along * dy);
}
