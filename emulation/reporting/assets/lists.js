// The receivers and the probes: filtered, the worst first, and a page at a time.

const CHARTS_ON_PAGE = 12;
const ROWS_ON_PAGE = 50;
const PROBES_ON_PAGE = 12;

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** With no phase, as when runs are compared, there are charts but no figures. */
class ReceiverList {
  rows = null;

  constructor(section, receivers, timeline, tolerance) {
    const hasOneSession = new Set(receivers.map((r) => r.session)).size === 1;
    const nameOf = ({ session, host }) => (hasOneSession ? host : `${session} / ${host}`);
    this.receivers = receivers.map((r, number) => ({ ...r, number, name: nameOf(r) }));
    this.tolerance = tolerance;
    const fromTheStart = () => {
      this.pager.page = 0;
      this.draw();
    };
    this.orders = {
      "Worst first": (a, b) => this.badness(b) - this.badness(a) || a.rank - b.rank,
      "By name": (a, b) => byName(a.name, b.name),
      "Lowest optimum first": (a, b) => this.optimum(a) - this.optimum(b),
    };
    this.pager = new Pager(() => this.draw());
    this.filter = searchBox("Filter receivers", fromTheStart);
    this.order = menu("Order", Object.keys(this.orders), fromTheStart);
    this.form = menu("Form", ["Charts", "Table"], fromTheStart);
    this.cards = new Cards("gallery", timeline, 170);
    [this.above, this.below] = [html("div", { class: "above" }), html("div")];
    section.append(
      html("h3", { class: "apart" }, "Each receiver (Mbit/s)"),
      html("div", { class: "controls" }, this.filter, this.order, this.form, this.pager.element),
      this.above,
      this.cards.element,
      this.below,
    );
  }

  show(phase) {
    this.phase = phase;
    this.rows = phase && new Map(phase.receivers.map((row) => [row.number, row]));
    this.form.hidden = this.order.options[2].hidden = !phase;
    this.draw();
  }

  rowOf = (receiver) => this.rows?.get(receiver.number);
  badness = (receiver) => (this.rowOf(receiver) ? badness(this.rowOf(receiver).error) : -1);
  optimum = (receiver) => this.rowOf(receiver)?.optimal_mbps ?? Number.MAX_VALUE;

  draw() {
    const found = this.receivers
      .filter((receiver) => matches(receiver.name, this.filter.value))
      .sort(this.orders[this.order.value]);
    if (this.form.value === "Table") {
      this.cards.show([]);
      const rows = this.pager.pageOf(
        found.flatMap((r) => this.rowOf(r) ?? []),
        ROWS_ON_PAGE,
      );
      this.above.replaceChildren(this.table(rows));
    } else {
      const shown = this.pager.pageOf(found, CHARTS_ON_PAGE);
      const curves = shown.flatMap((receiver) => receiver.chart?.curves ?? []);
      this.above.replaceChildren(curvesKey([...new Map(curves.map((c) => [c.label, c])).values()]));
      this.cards.show(shown.map((receiver) => this.card(receiver)));
    }
    if (this.phase) this.below.replaceChildren(this.explanation(), ...this.tcpFlows());
  }

  card(receiver) {
    const row = this.rowOf(receiver);
    const figures = row
      ? [`${figure(row.measured_mbps)} of ${figure(row.optimal_mbps)}, `, this.error(row)]
      : this.phase && "no member in this phase";
    if (row && "error_layers" in row) figures.push(`, ${this.layers(row)} layers`);
    return {
      chart: receiver.chart,
      caption: [html("h3", {}, receiver.name), html("span", { class: "note" }, figures)],
      footer: receiver.chart ? [] : note("Too many are worse. Its samples are in rates.csv."),
    };
  }

  error = (row) =>
    html("span", { class: isAstray(row, this.tolerance) ? "off" : "" }, percent(row.error));
  layers = (row) => row.error_layers?.toFixed(2).replace("-0.00", "0.00") ?? "-";

  table(rows) {
    const rates = ["measured", "optimal", "requested"];
    return table(
      [
        ["session", (row) => row.session],
        ["host", (row) => row.host],
        ["parent", (row) => row.parent],
        ...rates.map((rate) => [rate, (row) => figure(row[`${rate}_mbps`]), "number"]),
        ["error", this.error, "number"],
        ["in layers", (row) => "error_layers" in row && this.layers(row), "number"],
        ["settled", (row) => settled(row.settle_s), "number"],
      ],
      rows,
    );
  }

  explanation() {
    const { start_s: startS, end_s: endS } = this.phase;
    return note(
      `The figures are the measured and the optimal rate from ${figure((startS + endS) / 2)} to `,
      `${figure(endS)} s, the second half of the `,
      this.cards.timeline.phase ? "shaded phase. " : "run. ",
      "Measured curves are one-second means.",
    );
  }

  tcpFlows() {
    const columns = [
      ["from", (flow) => flow.source],
      ["to", (flow) => flow.destination],
      ["control", (flow) => flow.congestion_control],
      ["measured", (flow) => figure(flow.measured_mbps), "number"],
    ];
    const flows = this.phase.tcp_flows;
    const heading = html("h3", {}, "TCP flows, which the optimum leaves out (Mbit/s)");
    return flows.length ? [heading, table(columns, flows)] : [];
  }
}

class ProbeList {
  constructor(section, tolerance) {
    this.tolerance = tolerance;
    this.pager = new Pager(() => this.draw());
    this.filter = searchBox("Filter probes", () => this.draw());
    this.holder = html("div");
    section.append(
      html("h3", { class: "apart" }, "At the end of the phase (Mbit/s)"),
      html("div", { class: "controls" }, this.filter, this.pager.element),
      this.holder,
      note("Behind a narrower link, a probe finds only a lower bound (≥). That is no error."),
    );
  }

  show(phase) {
    const probes = phase.probes.map((p) => ({ ...p, name: `${p.link_from} - ${p.link_to}` }));
    this.probes = probes.sort(
      (a, b) => badness(b.error) - badness(a.error) || a.at_least - b.at_least,
    );
    this.draw();
  }

  isOff = (probe) => badness(probe.error) > this.tolerance;

  draw() {
    const found = this.probes.filter((probe) => matches(probe.name, this.filter.value));
    const shown = this.pager.pageOf(found, PROBES_ON_PAGE);
    const left = (probe) => Math.max(probe.capacity_mbps - probe.cross_traffic_mbps, 0);
    const longest = Math.max(...shown.flatMap((probe) => [left(probe), probe.probed_mbps]), 1e-9);
    const part = (kind, mbps, ...inside) =>
      html("div", { class: kind, style: `width: ${(220 * mbps) / longest}px` }, inside);
    const bars = (probe) => {
      const probed = part(probe.at_least ? "probed bound" : "probed", probe.probed_mbps);
      return html("div", { class: "bar" }, part("true", left(probe), probed));
    };
    const error = (p) => html("span", { class: this.isOff(p) ? "off" : "" }, percent(p.error));
    this.holder.replaceChildren(
      table(
        [
          ["link", (probe) => probe.name],
          ["probed by", (probe) => probe.node],
          ["probed", (probe) => (probe.at_least ? "≥ " : "") + figure(probe.probed_mbps), "number"],
          ["capacity", (probe) => figure(probe.capacity_mbps), "number"],
          [
            "cross traffic",
            (p) => p.cross_traffic_mbps > 0 && figure(p.cross_traffic_mbps),
            "number",
          ],
          ["error", (probe) => (!probe.at_least || probe.error !== 0) && error(probe), "number"],
          ["probed, over what is true", bars],
          ["", (probe) => probe.binding && "bottleneck"],
        ],
        shown,
      ),
    );
  }
}
