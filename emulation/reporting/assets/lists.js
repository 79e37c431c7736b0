// The receivers and the probes: filtered, the worst first, and a page at a time.

const CHARTS_ON_PAGE = 12; // Fills the last row, whether the gallery has one, two or three columns.
const ROWS_ON_PAGE = 50; // Rows are cheaper to build than charts, and take less room.
const PROBES_ON_PAGE = 12; // Few, as the worst come first and other sections follow.
const GALLERY_CHART_HEIGHT_PX = 170; // About half the width of a gallery's column.
const BAR_WIDTH_PX = 220; // As `.bar` in report.css.

const byName = new Intl.Collator("en", { numeric: true }).compare;

/**
 * The receivers, as a gallery of charts or as a table.
 *
 * A `receiver` holds a chart of the whole run, and its `row` holds its rates in the chosen phase.
 * A comparison of runs has no phases, and so only the charts.
 */
class ReceiverList {
  rows = null;

  constructor(section, receivers, timeAxis, tolerance) {
    const hasOneSession = new Set(receivers.map((r) => r.session)).size === 1;
    const nameOf = ({ session, host }) => (hasOneSession ? host : `${session} / ${host}`);
    this.receivers = receivers.map((r, number) => ({ ...r, number, name: nameOf(r) }));
    this.tolerance = tolerance;
    const drawFirstPage = () => {
      this.pager.page = 0;
      this.draw();
    };
    this.orders = {
      "Worst first": (a, b) => this.absError(b) - this.absError(a) || a.rank - b.rank,
      "By name": (a, b) => byName(a.name, b.name),
      "Lowest optimum first": (a, b) => this.optimum(a) - this.optimum(b),
    };
    this.pager = new Pager(() => this.draw());
    this.filter = searchBox("Filter receivers", drawFirstPage);
    this.order = menu("Order", Object.keys(this.orders), drawFirstPage);
    this.form = menu("Form", ["Charts", "Table"], drawFirstPage);
    this.cards = new Cards("gallery", timeAxis, GALLERY_CHART_HEIGHT_PX);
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
  absError = (receiver) =>
    this.rowOf(receiver) ? absError(countedError(this.rowOf(receiver))) : -1;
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
      this.above.replaceChildren(
        curvesLegend([...new Map(curves.map((c) => [c.label, c])).values()]),
      );
      this.cards.show(shown.map((receiver) => this.card(receiver)));
    }
    if (this.phase) {
      this.below.replaceChildren(this.explanation(), ...this.unserved(), ...this.tcpFlows());
    }
  }

  /** A receiver's chart and caption, as `Cards` takes them. */
  card(receiver) {
    const row = this.rowOf(receiver);
    const rates = row
      ? [
          `${formatNumber(row.measured_mbps)} of ${formatNumber(row.optimal_mbps)}, `,
          this.error(row),
        ]
      : this.phase && this.absence(receiver);
    if (row && "error_layers" in row) rates.push(`, ${this.layers(row)} layers`);
    const remarks = receiver.chart ? [] : ["Too many are worse. Its samples are in rates.csv."];
    if (row?.delay_p95_ms != null) {
      remarks.unshift(`p95 delay ${formatMs(row.delay_p95_ms)}, loss ${formatShare(row.loss)}`);
    }
    return {
      chart: receiver.chart,
      caption: [html("h3", {}, receiver.name), html("span", { class: "note" }, rates)],
      footer: remarks.map((remark) => note(remark)),
    };
  }

  /** Why a receiver has no rates in the chosen phase. */
  absence({ session, host }) {
    const member = this.phase.unserved?.find((m) => m.session === session && m.host === host);
    return member ? `unserved: ${member.reason}` : "no member in this phase";
  }

  error = (row) =>
    html("span", { class: isOutlier(row, this.tolerance) ? "off" : "" }, errorText(row));
  layers = (row) => row.error_layers?.toFixed(2).replace("-0.00", "0.00") ?? "-";

  table(rows) {
    const rates = ["measured", "optimal", "requested"];
    const known = (heading, field, format) => [
      heading,
      (row) => row[field] != null && format(row[field]),
      "number",
    ];
    return table(
      [
        ["session", (row) => row.session],
        ["host", (row) => row.host],
        ["parent", (row) => row.parent],
        ...rates.map((rate) => [rate, (row) => formatNumber(row[`${rate}_mbps`]), "number"]),
        ["error", (row) => (row.traced ? formatError(row.error) : this.error(row)), "number"],
        ["in layers", (row) => "error_layers" in row && this.layers(row), "number"],
        known("beyond rounding", "error_beyond_rounding", formatError),
        ["settled", (row) => !row.traced && formatSettling(row.settle_s), "number"],
        known("p50 delay", "delay_p50_ms", formatMs),
        known("p95 delay", "delay_p95_ms", formatMs),
        known("loss", "loss", formatShare),
        known("tracking error", "tracking_error", formatShare),
        known("layer switches", "layer_switches", String),
      ],
      rows,
    );
  }

  /** The note that says over which time the rates were measured. */
  explanation() {
    const { start_s: startS, end_s: endS } = this.phase;
    return note(
      "Rates and errors are means from ",
      `${formatNumber((startS + endS) / 2)} to ${formatNumber(endS)} s, the second half of the `,
      this.cards.timeAxis.phase ? "shaded phase. " : "run. ",
      "The other numbers cover all of it. Measured curves are one-second means.",
      this.phase.receivers.some((row) => row.traced) &&
        " The tracking error is the mean distance from each second's optimum, over all the phase.",
    );
  }

  /** The phase's unserved members that match the filter. Some may never have had a chart. */
  unserved() {
    const columns = ["session", "host", "reason"].map((field) => [field, (row) => row[field]]);
    const found = (this.phase.unserved ?? []).filter((member) =>
      matches(`${member.session} / ${member.host}`, this.filter.value),
    );
    const more = found.length > ROWS_ON_PAGE ? `: ${ROWS_ON_PAGE} of ${found.length}` : "";
    const heading = html("h3", {}, `Unserved in this phase${more}`);
    return found.length ? [heading, table(columns, found.slice(0, ROWS_ON_PAGE))] : [];
  }

  tcpFlows() {
    const columns = [
      ["from", (flow) => flow.source],
      ["to", (flow) => flow.destination],
      ["control", (flow) => flow.congestion_control],
      ["measured", (flow) => formatNumber(flow.measured_mbps), "number"],
    ];
    const flows = this.phase.tcp_flows;
    const heading = html("h3", {}, "TCP flows, which the optimum leaves out (Mbit/s)");
    return flows.length ? [heading, table(columns, flows)] : [];
  }
}

/** A table of each link's probed capacity beside its true one, at the end of the chosen phase. */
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
      (a, b) => absError(b.error) - absError(a.error) || a.at_least - b.at_least,
    );
    this.draw();
  }

  isOff = (probe) => absError(probe.error) > this.tolerance;

  draw() {
    const found = this.probes.filter((probe) => matches(probe.name, this.filter.value));
    const shown = this.pager.pageOf(found, PROBES_ON_PAGE);
    const availableMbps = (probe) => Math.max(probe.capacity_mbps - probe.cross_traffic_mbps, 0);
    const longestMbps = Math.max(
      ...shown.flatMap((probe) => [availableMbps(probe), probe.probed_mbps]),
      1e-9,
    );
    const part = (kind, mbps, ...inside) =>
      html(
        "div",
        { class: kind, style: `width: ${(BAR_WIDTH_PX * mbps) / longestMbps}px` },
        inside,
      );
    const bars = (probe) => {
      const probed = part(probe.at_least ? "probed bound" : "probed", probe.probed_mbps);
      return html("div", { class: "bar" }, part("true", availableMbps(probe), probed));
    };
    const error = (p) => html("span", { class: this.isOff(p) ? "off" : "" }, formatError(p.error));
    this.holder.replaceChildren(
      table(
        [
          ["link", (probe) => probe.name],
          ["probed by", (probe) => probe.node],
          [
            "probed",
            (probe) => (probe.at_least ? "≥ " : "") + formatNumber(probe.probed_mbps),
            "number",
          ],
          ["capacity", (probe) => formatNumber(probe.capacity_mbps), "number"],
          [
            "cross traffic",
            (p) => p.cross_traffic_mbps > 0 && formatNumber(p.cross_traffic_mbps),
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
