// The network in one phase: links, trees, bottlenecks and delegates. Each kind of mark is one
// SVG path and pointing is done by search, so thousands of nodes stay quick.

const MARGIN_PX = 44; // Room for the names and arrows of the outermost nodes.
const MAX_HEIGHT_PX = 760; // Keeps the whole network within a window.
const MAX_ZOOM = 64; // Six presses of the + button.
const POINTER_REACH_PX = 16; // How near the pointer must be. It just covers a badge.
const MAX_LABELLED_NODES = 400; // With more in sight, only sources and crashed nodes are named.
const MAX_TOOLTIP_LINES = 8; // A host in many sessions would get a tooltip over the whole map.
const MAX_LEGEND_SESSIONS = 16; // With this many, each colour already stands for two sessions.
const LANE_PX = 3; // Trees that share a link run in parallel lanes, this far apart.
const MAX_LANES = 12; // Further trees use the lanes again, lest a link grow too wide.
// Marks shrink as the room for a node, the side of its equal share of the picture, gets small.
const FULL_SIZE_ROOM_PX = 80; // With this much they have their full size.
const BADGE_ROOM_PX = 100; // With more, nodes with short names become badges that hold them.
const MIN_SCALE = 0.28; // Smaller marks would vanish.
const CROWDED_SCALE = 0.5; // Below it, trees would hide the bottlenecks under them.

const sortedEnds = ([a, b]) => (a < b ? [a, b] : [b, a]);
const hopsOf = (route) => route.slice(1).map((node, index) => [route[index], node]);

/**
 * The network's picture, with its zoom and tooltips. It is drawn anew after every change.
 *
 * It takes on the fields of `_network_data` in pages/run.py: `nodes`, `links`, `sessions`,
 * `idle_links`, `has_traces`, and `height` as a fraction of the width. A node or link is an index
 * into those lists. A `use` is the sessions' load on one direction, or on both of a shared link.
 * A phase's `links` are the `LinkState`s of charts/links.py.
 */
class NetworkMap {
  view = { zoom: 1, x: 0, y: 0 };

  constructor(section, network, tolerance) {
    Object.assign(this, network, { tolerance });
    const names = ["All sessions", ...this.sessions.map((session) => session.name)];
    this.sessionMenu = menu("Session", names, () => this.draw());
    this.sessionMenu.hidden = this.sessions.length === 1;
    this.picture = svg("svg", { class: "map", role: "img", "aria-label": "The network" });
    this.pointed = svg("path", { class: "pointed" });
    this.caption = html("span");
    this.legend = html("div");
    const zoomBy = (factor) => () => this.zoomAt([this.widthPx / 2, this.heightPx / 2], factor);
    const zooms = group(
      button("+", "Zoom in on the network", zoomBy(2)),
      button("−", "Zoom out of the network", zoomBy(0.5)),
    );
    const idle = this.idle_links.toLocaleString("en");
    section.append(
      html("div", { class: "controls" }, zooms, this.sessionMenu, this.caption),
      this.picture,
      this.legend,
      note(
        "A bottleneck is full at the optimal rates. Point at a node or link for its numbers. ",
        this.has_traces &&
          "A ~ marks a trace's mean in the phase, and a link that is full in any second counts. ",
        "Zoom with Ctrl and the wheel, and drag to move. ",
        this.idle_links > 0 && `${idle} links that no session uses are left out.`,
      ),
    );
    this.listen();
  }

  listen() {
    const pointer = (event) => {
      const box = this.picture.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    this.picture.addEventListener(
      "wheel",
      (event) => {
        if (!event.ctrlKey && !event.metaKey) return;
        event.preventDefault();
        this.zoomAt(pointer(event), 2 ** (-Math.max(-100, Math.min(event.deltaY, 100)) / 150));
      },
      { passive: false },
    );
    this.picture.addEventListener("dblclick", (event) => this.zoomAt(pointer(event), 0));
    this.picture.addEventListener("pointermove", (event) => {
      if (event.buttons) this.moveTo(this.view.x + event.movementX, this.view.y + event.movementY);
      else this.pointAt(pointer(event), event);
    });
    this.picture.addEventListener("pointerleave", () => this.pointAt([-Infinity, -Infinity]));
    addEventListener("resize", () => this.draw());
  }

  /** Zooms so that the point (x, y) stays where it is. A factor of 0 zooms all the way out. */
  zoomAt([x, y], factor) {
    const zoom = Math.min(Math.max(this.view.zoom * factor, 1), MAX_ZOOM);
    const change = zoom / this.view.zoom;
    this.view.zoom = zoom;
    this.moveTo(x - (x - this.view.x) * change, y - (y - this.view.y) * change);
  }

  /** Pans the picture, but never past its edges. */
  moveTo(x, y) {
    const within = (shift, size) => Math.min(Math.max(shift, size * (1 - this.view.zoom)), 0);
    Object.assign(this.view, { x: within(x, this.widthPx), y: within(y, this.heightPx) });
    this.draw();
  }

  show(phase) {
    this.phase = phase;
    this.uses = this.links.map(() => []);
    phase.uses.forEach((use) => this.uses[use.link].push(use));
    const totals = [phase.measured_utility, phase.optimal_utility];
    this.caption.textContent =
      `${phase.start_s} to ${phase.end_s} s${phase.changes && ` (${phase.changes})`}` +
      (totals.includes(null) || !phase.receivers.length
        ? ""
        : `: total utility ${totals.map(formatNumber).join(" measured, ")} at the optimal rates`);
    this.draw();
  }

  draw() {
    const { zoom, x, y } = this.view;
    this.widthPx = this.picture.clientWidth;
    this.heightPx = Math.min(this.widthPx * this.height + 2 * MARGIN_PX, MAX_HEIGHT_PX);
    this.picture.setAttribute("height", this.heightPx);
    this.picture.setAttribute("viewBox", `0 0 ${this.widthPx} ${this.heightPx}`);
    const along = (fraction, size) => (MARGIN_PX + fraction * (size - 2 * MARGIN_PX)) * zoom;
    this.positions = this.nodes.map((n) => [
      x + along(n.x, this.widthPx),
      y + along(n.y, this.heightPx),
    ]);
    const roomPx = zoom * Math.sqrt((this.widthPx * this.heightPx) / this.nodes.length);
    this.scale = Math.min(Math.max(roomPx / FULL_SIZE_ROOM_PX, MIN_SCALE), 1);
    this.picture.style.setProperty("--scale", this.scale);
    this.hasBadges =
      roomPx > BADGE_ROOM_PX && this.nodes.every(({ name }) => /^\w{1,3}$/.test(name));
    this.radius = this.hasBadges ? BADGE_PX : 6 * this.scale;
    this.picture.classList.toggle("badges", this.hasBadges);
    this.legendEntries = [];
    const chosen = this.sessionMenu.selectedIndex;
    const sessions = this.sessions.filter((_, index) => !chosen || index === chosen - 1);
    this.lanes = new Map();
    const [links, trees] = [this.drawLinks(), this.drawTrees(sessions)];
    const bottlenecks = this.drawBottlenecks();
    const layers =
      this.scale < CROWDED_SCALE ? [links, trees, bottlenecks] : [bottlenecks, links, trees];
    this.picture.replaceChildren(
      ...layers.flat(),
      this.pointed,
      ...this.drawNodes(sessions),
      ...this.drawLabels(),
    );
    this.legend.replaceChildren(legend(this.legendEntries));
  }

  /** Returns one path for all marks of a kind, and adds their entry to the legend. */
  path(marks, meaning, attributes, sample = "M1 6h20") {
    if (!marks.length) return [];
    this.legendEntries.push([swatch({ ...attributes, d: sample }), meaning]);
    return [svg("path", { ...attributes, d: marks.join("") })];
  }

  endsOf = (link) => this.links[link].ends.map((node) => this.positions[node]);
  failuresOf = (link) => this.phase.links[link].failed_directions;
  isFull = (link) => this.uses[link].some((use) => use.is_bottleneck);
  delegatesOf = (link) => [...new Set(this.uses[link].flatMap((use) => use.delegate ?? []))];

  drawLinks() {
    const failures = this.failuresOf;
    const kinds = [
      ["idle", "idle link", (link) => !failures(link) && !this.uses[link].length],
      ["link", "link, with its Mbit/s", (link) => !failures(link) && this.uses[link].length],
      ["failed one-way", "failed one way", (link) => failures(link) === 1],
      ["failed", "failed link", (link) => failures(link) === 2],
    ];
    return kinds.flatMap(([kind, meaning, test]) => {
      const marks = [...this.links.keys()].filter(test).map((l) => segment(...this.endsOf(l)));
      return this.path(marks, meaning, { class: kind });
    });
  }

  /** Marks each full link with a band wider than its trees. Call it after `drawTrees`. */
  drawBottlenecks() {
    const full = [...this.links.keys()].filter(this.isFull);
    const lanes = full.map((link) => this.lanes.get(`${sortedEnds(this.links[link].ends)}`) ?? 0);
    const lanesPx = 2 * LANE_PX * Math.ceil(Math.min(Math.max(0, ...lanes), MAX_LANES) / 2);
    const width = (12 + lanesPx) * this.scale;
    const style = `stroke-width: ${width}px; opacity: ${this.scale < CROWDED_SCALE ? 0.8 : 0.28}`;
    const marks = full.map((link) => segment(...this.endsOf(link)));
    const path = this.path(marks, "bottleneck", { class: "bottleneck" }, "M4 6h14");
    path.forEach((element) => element.setAttribute("style", style));
    return path;
  }

  /** Draws an overlay as arrows between hosts, and other trees in lanes along their links. */
  drawTrees(sessions) {
    const inLane = (hop) => {
      const ends = sortedEnds(hop);
      const taken = this.lanes.get(`${ends}`) ?? 0;
      this.lanes.set(`${ends}`, taken + 1);
      const lane = taken % MAX_LANES;
      const offsetPx = (lane % 2 ? -1 : 1) * (1 + (lane >> 1)) * LANE_PX * this.scale;
      return segment(...ends.map((node) => this.positions[node]), offsetPx);
    };
    const routes = new Map(sessions.map((session) => [session.name, []]));
    this.phase.receivers.forEach(
      ({ session, route }) => route.length && routes.get(session)?.push(route),
    );
    return sessions.flatMap((session, index) => {
      const own = routes.get(session.name);
      const hops = () => new Map(own.flatMap(hopsOf).map((hop) => [`${hop}`, hop])).values();
      const marks =
        session.delivery === "overlay"
          ? own.map((route) =>
              curvedArrow(
                route.map((node) => this.positions[node]),
                this.radius,
                this.scale,
              ),
            )
          : [...hops()].map(inLane);
      const color = colorOf(session.color);
      const lineStyle = { class: "tree", stroke: color, "stroke-width": 2 * this.scale };
      const path = this.path(marks, `${session.name} (${session.delivery})`, lineStyle);
      if (index >= MAX_LEGEND_SESSIONS && marks.length) this.legendEntries.pop();
      return path;
    });
  }

  drawNodes(sessions) {
    const names = new Set(sessions.map((session) => session.name));
    const rows = this.phase.receivers.filter((row) => names.has(row.session));
    this.kinds = this.nodes.map(() => "other");
    const mark = (kind, nodes) =>
      nodes.forEach((node) => node != null && (this.kinds[node] = kind));
    mark(
      "receiver",
      rows.map((row) => row.route.at(-1)),
    );
    mark(
      "outlier",
      rows.filter((row) => isOutlier(row, this.tolerance)).map((row) => row.route.at(-1)),
    );
    mark(
      "source",
      sessions.map((session) => session.source),
    );
    mark("crashed", this.phase.crashed);
    const hasLayers = rows.some((row) => "error_layers" in row);
    const limit = `${this.tolerance * 100}%${hasLayers ? " and a layer" : ""}`;
    const meanings = { other: "other node", outlier: `receiver more than ${limit} off` };
    return Object.entries(NODE_SHAPES).flatMap(([kind, shape]) => {
      const marks = this.positions.flatMap((at, n) =>
        this.kinds[n] === kind ? shape(at, this.radius) : [],
      );
      return this.path(marks, meanings[kind] ?? kind, { class: kind }, shape([11, 6], 6));
    });
  }

  /** Labels nodes and links, the most important first. Zooming in makes room for more. */
  drawLabels() {
    const isInSight = ([x, y]) => x > 0 && x < this.widthPx && y > 0 && y < this.heightPx;
    const isCrowded = this.positions.filter(isInSight).length > MAX_LABELLED_NODES;
    const names = this.nodes.map(({ name }, node) => ({
      text: shortened(name, 32),
      at: [this.positions[node][0], this.positions[node][1] + (this.hasBadges ? 4 : -12)],
      kind: `name ${this.kinds[node]}`,
      rank: { source: 0, crashed: 0, outlier: 1, receiver: 2, other: this.hasBadges ? 2 : 4 }[
        this.kinds[node]
      ],
    }));
    const isLabelled = (link) => this.uses[link].length || this.failuresOf(link);
    const capacities = [...this.links.keys()].filter(isLabelled).map((link) => {
      const [[ax, ay], [bx, by]] = this.endsOf(link);
      const isMarked = this.isFull(link) || this.failuresOf(link);
      const delegates = this.delegatesOf(link).map((name) => `◆${shortened(name, 16)}`);
      return {
        text: [this.phase.links[link].label, ...delegates].join(" "),
        at: [(ax + bx) / 2, (ay + by) / 2 + 4],
        kind: isMarked ? "capacity full" : "capacity",
        rank: isMarked ? 3 : 5,
      };
    });
    if (this.phase.uses.some((use) => use.delegate)) {
      const diamond = swatch({ class: "delegate", d: "M11 1l5 5l-5 5l-5 -5z" });
      this.legendEntries.push([diamond, "the link's delegate"]);
    }
    const labels = [...names, ...capacities].filter(
      (label) => isInSight(label.at) && (!isCrowded || label.rank === 0),
    );
    return placeLabels(labels, this.widthPx, this.hasBadges).flatMap(labelElements);
  }

  /** Describes the node or link nearest to the pointer, and highlights its route. */
  pointAt([x, y], event) {
    const nearest = (distances) =>
      distances.reduce(
        (best, px, i) => (px < (distances[best] ?? POINTER_REACH_PX) ? i : best),
        -1,
      );
    const node = nearest(this.positions.map(([nx, ny]) => Math.hypot(nx - x, ny - y)));
    const link = nearest(this.links.map((_, l) => distanceToSegment([x, y], ...this.endsOf(l))));
    const found = node >= 0 ? this.describeNode(node) : link >= 0 ? this.describeLink(link) : null;
    const marks = (found?.hops ?? []).map(([a, b]) =>
      segment(this.positions[a], this.positions[b]),
    );
    this.pointed.setAttribute("d", marks.join(""));
    if (found) showTooltip(event.clientX, event.clientY, found.title, found.lines);
    else hideTooltip();
  }

  describeNode(node) {
    const { name } = this.nodes[node];
    const rows = this.phase.receivers.filter((row) => row.host === name);
    const delegated = this.phase.uses.filter((use) => use.delegate === name);
    const lines = [
      this.phase.crashed.includes(node) && "crashed",
      ...this.sessions.filter((s) => s.source === node).map((s) => `source of ${s.name}`),
      ...rows.map(
        (row) =>
          `${row.session}${row.parent ? ` from ${row.parent}` : ""}: ` +
          `${formatNumber(row.measured_mbps)} of ${formatNumber(row.optimal_mbps)} Mbit/s ` +
          `(${errorText(row)})`,
      ),
      ...delegated.map((use) => `delegate of ${this.useName(use)}`),
    ];
    const hops = rows.flatMap((row) => hopsOf(row.route));
    return { title: name, lines: lines.filter(Boolean).slice(0, MAX_TOOLTIP_LINES), hops };
  }

  describeLink(link) {
    const { ends } = this.links[link];
    const loads = this.uses[link].map(
      (use) =>
        `${this.useName(use)}: the optimum takes ${formatNumber(use.load_mbps)} of ` +
        `${formatNumber(use.available_mbps)} available` +
        (use.delegate ? `; delegate ${use.delegate}` : ""),
    );
    const title = ends.map((node) => this.nodes[node].name).join(" - ");
    return { title, lines: [...this.phase.links[link].facts, ...loads], hops: [ends] };
  }

  useName({ link, from, to }) {
    const arrow = this.links[link].duplex === "shared" ? "↔" : "→";
    return `${this.nodes[from].name} ${arrow} ${this.nodes[to].name}`;
  }
}
