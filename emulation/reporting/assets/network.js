// The network in one phase: links, trees, bottlenecks and delegates. Each kind of mark is one
// SVG path and pointing is done by search, so thousands of nodes stay quick.

const MARGIN_PX = 44;
const REACH_PX = 16;
const MOST_LABELLED = 400;
const MOST_LISTED = 8;
const LANE_PX = 3;
const MOST_LANES = 12;

const inOrder = ([a, b]) => (a < b ? [a, b] : [b, a]);
const hopsOf = (route) => route.slice(1).map((node, index) => [route[index], node]);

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
    const zoomBy = (factor) => () => this.zoomAt([this.width / 2, this.tall / 2], factor);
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
        "A bottleneck is full at the optimal rates. Point at a node or link for its figures. ",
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

  zoomAt([x, y], factor) {
    const zoom = Math.min(Math.max(this.view.zoom * factor, 1), 64);
    const change = zoom / this.view.zoom;
    this.view.zoom = zoom;
    this.moveTo(x - (x - this.view.x) * change, y - (y - this.view.y) * change);
  }

  moveTo(x, y) {
    const within = (shift, size) => Math.min(Math.max(shift, size * (1 - this.view.zoom)), 0);
    Object.assign(this.view, { x: within(x, this.width), y: within(y, this.tall) });
    this.draw();
  }

  show(phase) {
    this.phase = phase;
    this.uses = this.links.map(() => []);
    phase.uses.forEach((use) => this.uses[use.link].push(use));
    const utilities = [phase.measured_utility, phase.optimal_utility];
    this.caption.textContent =
      `${phase.start_s} to ${phase.end_s} s${phase.changes && ` (${phase.changes})`}` +
      (utilities.includes(null) || !phase.receivers.length
        ? ""
        : `: total utility ${utilities.map(figure).join(" measured, ")} at the optimal rates`);
    this.draw();
  }

  draw() {
    const { zoom, x, y } = this.view;
    this.width = this.picture.clientWidth;
    this.tall = Math.min(this.width * this.height + 2 * MARGIN_PX, 760);
    this.picture.setAttribute("height", this.tall);
    this.picture.setAttribute("viewBox", `0 0 ${this.width} ${this.tall}`);
    const along = (share, size) => (MARGIN_PX + share * (size - 2 * MARGIN_PX)) * zoom;
    this.at = this.nodes.map((n) => [x + along(n.x, this.width), y + along(n.y, this.tall)]);
    const roomPx = zoom * Math.sqrt((this.width * this.tall) / this.nodes.length);
    this.scale = Math.min(Math.max(roomPx / 80, 0.28), 1);
    this.picture.style.setProperty("--scale", this.scale);
    this.hasBadges = roomPx > 100 && this.nodes.every(({ name }) => /^\w{1,3}$/.test(name));
    this.radius = this.hasBadges ? BADGE_PX : 6 * this.scale;
    this.picture.classList.toggle("badges", this.hasBadges);
    this.entries = [];
    const chosen = this.sessionMenu.selectedIndex;
    const sessions = this.sessions.filter((_, index) => !chosen || index === chosen - 1);
    this.lanes = new Map();
    const [links, trees] = [this.drawLinks(), this.drawTrees(sessions)];
    const bottlenecks = this.drawBottlenecks();
    this.picture.replaceChildren(
      ...(this.scale < 0.5 ? [links, trees, bottlenecks] : [bottlenecks, links, trees]).flat(),
      this.pointed,
      ...this.drawNodes(sessions),
      ...this.drawLabels(),
    );
    this.legend.replaceChildren(key(this.entries));
  }

  /** One path for all marks of a kind, and their entry in the key. */
  path(marks, meaning, attributes, sample = "M1 6h20") {
    if (!marks.length) return [];
    this.entries.push([swatch({ ...attributes, d: sample }), meaning]);
    return [svg("path", { ...attributes, d: marks.join("") })];
  }

  endsOf = (link) => this.links[link].ends.map((node) => this.at[node]);
  isFull = (link) => this.uses[link].some((use) => use.is_bottleneck);
  delegatesOf = (link) => [...new Set(this.uses[link].flatMap((use) => use.delegate ?? []))];

  drawLinks() {
    const works = (link) => this.phase.capacities_mbps[link] > 0;
    const kinds = [
      ["idle", "idle link", (link) => works(link) && !this.uses[link].length],
      ["link", "link, with its Mbit/s", (link) => works(link) && this.uses[link].length],
      ["failed", "failed link", (link) => !works(link)],
    ];
    return kinds.flatMap(([kind, meaning, test]) => {
      const marks = [...this.links.keys()].filter(test).map((l) => stroke(...this.endsOf(l)));
      return this.path(marks, meaning, { class: kind });
    });
  }

  /** A band wider than the trees on the link. In a crowd, it is darker and lies on top. */
  drawBottlenecks() {
    const full = [...this.links.keys()].filter(this.isFull);
    const lanes = full.map((link) => this.lanes.get(`${inOrder(this.links[link].ends)}`) ?? 0);
    const lanesPx = 2 * LANE_PX * Math.ceil(Math.min(Math.max(0, ...lanes), MOST_LANES) / 2);
    const width = (12 + lanesPx) * this.scale;
    const style = `stroke-width: ${width}px; opacity: ${this.scale < 0.5 ? 0.8 : 0.28}`;
    const marks = full.map((link) => stroke(...this.endsOf(link)));
    const path = this.path(marks, "bottleneck", { class: "bottleneck" }, "M4 6h14");
    path.forEach((element) => element.setAttribute("style", style));
    return path;
  }

  /** An overlay's edges join hosts. Other trees follow the links, side by side. */
  drawTrees(sessions) {
    const inLane = (hop) => {
      const ends = inOrder(hop);
      const taken = this.lanes.get(`${ends}`) ?? 0;
      this.lanes.set(`${ends}`, taken + 1);
      const lane = taken % MOST_LANES;
      const aside = (lane % 2 ? -1 : 1) * (1 + (lane >> 1)) * LANE_PX * this.scale;
      return stroke(...ends.map((node) => this.at[node]), aside);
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
              bowedArrow(
                route.map((node) => this.at[node]),
                this.radius,
                this.scale,
              ),
            )
          : [...hops()].map(inLane);
      const color = colorOf(session.color);
      const look = { class: "tree", stroke: color, "stroke-width": 2 * this.scale };
      const path = this.path(marks, `${session.name} (${session.delivery})`, look);
      if (index >= 2 * MOST_LISTED && marks.length) this.entries.pop();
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
      "astray",
      rows.filter((row) => isAstray(row, this.tolerance)).map((row) => row.route.at(-1)),
    );
    mark(
      "source",
      sessions.map((session) => session.source),
    );
    mark("crashed", this.phase.crashed);
    const hasLayers = rows.some((row) => "error_layers" in row);
    const limit = `${this.tolerance * 100}%${hasLayers ? " and a layer" : ""}`;
    const meanings = { other: "other node", astray: `receiver more than ${limit} off` };
    return Object.entries(NODE_SHAPES).flatMap(([kind, shape]) => {
      const marks = this.at.flatMap((at, n) =>
        this.kinds[n] === kind ? shape(at, this.radius) : [],
      );
      return this.path(marks, meanings[kind] ?? kind, { class: kind }, shape([11, 6], 6));
    });
  }

  /** The most telling first, each only where it covers no other. Zooming in makes room. */
  drawLabels() {
    const isInSight = ([x, y]) => x > 0 && x < this.width && y > 0 && y < this.tall;
    const isCrowded = this.at.filter(isInSight).length > MOST_LABELLED;
    const names = this.nodes.map(({ name }, node) => ({
      text: shortened(name, 32),
      at: [this.at[node][0], this.at[node][1] + (this.hasBadges ? 4 : -12)],
      kind: `name ${this.kinds[node]}`,
      rank: { source: 0, crashed: 0, astray: 1, receiver: 2, other: this.hasBadges ? 2 : 4 }[
        this.kinds[node]
      ],
    }));
    const isTold = (link) => this.uses[link].length || !this.phase.capacities_mbps[link];
    const capacities = [...this.links.keys()].filter(isTold).map((link) => {
      const [[ax, ay], [bx, by]] = this.endsOf(link);
      const capacity = this.phase.capacities_mbps[link];
      const delegates = this.delegatesOf(link).map((name) => `◆${shortened(name, 16)}`);
      return {
        text: [capacity ? figure(capacity) : "failed", ...delegates].join(" "),
        at: [(ax + bx) / 2, (ay + by) / 2 + 4],
        kind: this.isFull(link) || !capacity ? "capacity full" : "capacity",
        rank: this.isFull(link) || !capacity ? 3 : 5,
      };
    });
    if (this.phase.uses.some((use) => use.delegate)) {
      const diamond = swatch({ class: "delegate", d: "M11 1l5 5l-5 5l-5 -5z" });
      this.entries.push([diamond, "the link's delegate"]);
    }
    const placed = [];
    for (const label of [...names, ...capacities].sort((a, b) => a.rank - b.rank)) {
      if (!isInSight(label.at) || (isCrowded && label.rank > 0)) continue;
      const half = 4 * label.text.length + 2;
      const [x, y] = [Math.min(Math.max(label.at[0], half), this.width - half), label.at[1]];
      const covers = (other) =>
        Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 13;
      if ((this.hasBadges && label.kind.startsWith("name")) || !placed.some(covers))
        placed.push({ ...label, x, y, half });
    }
    return placed.flatMap(({ text, kind, x, y, half }) =>
      [
        kind.startsWith("name")
          ? []
          : svg("rect", { x: x - half, y: y - 12, width: 2 * half, height: 15, rx: 4 }),
        svg("text", { class: kind, x, y }, text),
      ].flat(),
    );
  }

  pointAt([x, y], event) {
    const nearest = (distances) =>
      distances.reduce((best, px, i) => (px < (distances[best] ?? REACH_PX) ? i : best), -1);
    const node = nearest(this.at.map(([nx, ny]) => Math.hypot(nx - x, ny - y)));
    const link = nearest(this.links.map((_, l) => distanceToStroke([x, y], ...this.endsOf(l))));
    const found = node >= 0 ? this.aboutNode(node) : link >= 0 ? this.aboutLink(link) : null;
    const marks = (found?.hops ?? []).map(([a, b]) => stroke(this.at[a], this.at[b]));
    this.pointed.setAttribute("d", marks.join(""));
    if (found) showTooltip(event.clientX, event.clientY, found.title, found.lines);
    else hideTooltip();
  }

  aboutNode(node) {
    const { name } = this.nodes[node];
    const rows = this.phase.receivers.filter((row) => row.host === name);
    const duties = this.phase.uses.filter((use) => use.delegate === name);
    const lines = [
      this.phase.crashed.includes(node) && "crashed",
      ...this.sessions.filter((s) => s.source === node).map((s) => `source of ${s.name}`),
      ...rows.map(
        (row) =>
          `${row.session}${row.parent ? ` from ${row.parent}` : ""}: ${figure(row.measured_mbps)} ` +
          `of ${figure(row.optimal_mbps)} Mbit/s (${percent(row.error)})`,
      ),
      ...duties.map((use) => `delegate of ${this.useName(use)}`),
    ];
    const hops = rows.flatMap((row) => hopsOf(row.route));
    return { title: name, lines: lines.filter(Boolean).slice(0, MOST_LISTED), hops };
  }

  aboutLink(link) {
    const { ends, delay_s: delayS, loss, duplex } = this.links[link];
    const facts = [
      `${figure(this.phase.capacities_mbps[link])} Mbit/s, ${duplex} duplex`,
      `${figure(delayS * 1000)} ms`,
      loss > 0 && `${figure(loss * 100)}% loss`,
    ];
    const loads = this.uses[link].map(
      (use) =>
        `${this.useName(use)}: the optimum takes ${figure(use.load_mbps)} of ` +
        `${figure(use.available_mbps)} available${use.delegate ? `; delegate ${use.delegate}` : ""}`,
    );
    const title = ends.map((node) => this.nodes[node].name).join(" - ");
    return { title, lines: [facts.filter(Boolean).join(", "), ...loads], hops: [ends] };
  }

  useName({ link, from, to }) {
    const arrow = this.links[link].duplex === "shared" ? "↔" : "→";
    return `${this.nodes[from].name} ${arrow} ${this.nodes[to].name}`;
  }
}
