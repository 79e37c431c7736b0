// Charts through time, drawn by uPlot. All show the same stretch of the run.

// uPlot's options for each `Curve.role`. `color` is an index into the palette.
const ROLE_STYLES = {
  plain: { width: 1.5 },
  measured: { color: 0, width: 2 },
  requested: { color: 1, width: 1.2 },
  optimal: {
    stroke: "#222222",
    width: 1.3,
    dash: [6, 4],
    paths: uPlot.paths.stepped({ align: 1 }),
  },
  bound: { stroke: "#9cc8e1", width: 1 },
};
const AXIS = {
  stroke: "#5c6570",
  font: "12px system-ui, sans-serif",
  grid: { stroke: "#eef0f3", width: 1 },
  ticks: { show: false },
  gap: 4,
};
const MAX_PHASE_LINES = 60; // With more in sight none is drawn, as they would hide the curves.
const MIN_ZOOM_FRACTION = 1e-5; // A zoom to a smaller fraction of the run is ignored.
const MIN_DRAG_PX = 3; // A shorter drag is a click that slipped.
const CHART_HEIGHT_PX = 230; // Two rows of charts fit in a laptop's window.
const MAX_CURVES_WITHOUT_FILTER = 3; // So few are told apart at a glance.

/** The time range and the shaded phase that all charts share, with the controls for the range. */
class TimeAxis {
  plots = new Set();
  phase = null;

  constructor(durationS, changesS = []) {
    Object.assign(this, { durationS, changesS });
    const onchange = () => this.zoom(...this.ends.map((input) => input.valueAsNumber));
    this.ends = ["From", "To"].map((label) =>
      html("input", { type: "number", step: "any", "aria-label": label, onchange }),
    );
    this.reset = button("Whole run", "Zoom out to the whole run", () => this.zoom(0, durationS));
    this.element = group(this.ends[0], "to", this.ends[1], "s", this.reset);
    this.zoom(0, durationS);
  }

  zoom(fromS, toS) {
    const [min, max] = [Math.max(fromS, 0), Math.min(toS, this.durationS)];
    if (max - min > this.durationS * MIN_ZOOM_FRACTION) this.shown = { min, max };
    this.ends[0].value = Number(this.shown.min.toFixed(2));
    this.ends[1].value = Number(this.shown.max.toFixed(2));
    this.isWhole = this.shown.min === 0 && this.shown.max === this.durationS;
    this.reset.disabled = this.isWhole;
    this.plots.forEach((plot) => plot.setScale("x", this.shown));
  }

  /** Shades a phase in all charts, unless the run has only one. */
  shade(phase) {
    this.phase = this.changesS.length ? phase : null;
    this.plots.forEach((plot) => plot.redraw(false));
  }

  /** Paints a chart's background: the shaded phase, and a line where each phase begins. */
  paintPhases(plot) {
    const { ctx, bbox } = plot;
    const x = (timeS) =>
      Math.min(Math.max(plot.valToPos(timeS, "x", true), bbox.left), bbox.left + bbox.width);
    const paint = (color, left, width) => {
      ctx.fillStyle = color;
      ctx.fillRect(left, bbox.top, width, bbox.height);
    };
    ctx.save();
    if (this.phase) {
      paint("#f4f7fa", x(this.phase.start_s), x(this.phase.end_s) - x(this.phase.start_s));
    }
    const changesS = this.changesS.filter((t) => t > this.shown.min && t < this.shown.max);
    if (changesS.length <= MAX_PHASE_LINES) changesS.forEach((t) => paint("#c3cad2", x(t), 1));
    ctx.restore();
  }
}

/** A curve's own colour comes first, then its role's, then that of its index in the chart. */
function styleOf(curve, index) {
  const lineStyle = ROLE_STYLES[curve.role];
  if (lineStyle.stroke && curve.color === null) return lineStyle;
  return { ...lineStyle, stroke: colorOf(curve.color ?? lineStyle.color ?? index) };
}

function curveSwatch(curve, index) {
  const { stroke, width, dash = [] } = styleOf(curve, index);
  return swatch({ stroke, "stroke-width": width + 0.7, "stroke-dasharray": dash.join(" ") });
}

const curvesLegend = (curves) =>
  legend(curves.map((curve, i) => [curveSwatch(curve, i), curve.label]));

/** Draws a dotted horizontal line at each of the values `guides`. */
function paintGuides(plot, guides) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.strokeStyle = "#222222";
  ctx.lineWidth = 1;
  ctx.setLineDash([2, 4]);
  ctx.beginPath();
  for (const guide of guides.filter((value) => value <= plot.scales.y.max)) {
    ctx.moveTo(bbox.left, plot.valToPos(guide, "y", true));
    ctx.lineTo(bbox.left + bbox.width, plot.valToPos(guide, "y", true));
  }
  ctx.stroke();
  ctx.restore();
}

/** Shows every curve's value under the cursor in the tooltip. */
function describePoint(plot, chart) {
  const { idx, left, top } = plot.cursor;
  if (idx == null || left < 0) return;
  const lines = chart.curves.map((curve, index) => {
    const value = curve.values[idx];
    const text = `${curve.label}: ${formatNumber(value)} ${value == null ? "" : chart.unit}`;
    return [curveSwatch(curve, index), text];
  });
  const box = plot.over.getBoundingClientRect();
  showTooltip(box.left + left, box.top + top, `${plot.data[0][idx].toFixed(2)} s`, lines);
}

/** The y range. For the whole run it includes 0 and may cut a spike; zoomed, it fits the data. */
function valueRange(chart, timeAxis, min, max) {
  if (min == null) return [0, chart.top ?? 1];
  if (timeAxis.isWhole) {
    return [Math.min(min, 0), chart.top ?? (Math.max(max, ...chart.guides) * 1.05 || 1)];
  }
  const margin = Math.max((max - min) * 0.08, Math.abs(max) * 0.02) || 1;
  return [min >= 0 ? Math.max(min - margin, 0) : min - margin, max + margin];
}

/** Draws into `holder`, which is in the page. Returns the function that removes the chart. */
function drawChart(holder, chart, timeAxis, height) {
  const count = chart.curves[0].values.length;
  const timesS = Array.from({ length: count }, (_, i) => ((i + 0.5) * timeAxis.durationS) / count);
  const zoomToSelection = (plot) => {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > MIN_DRAG_PX) {
      timeAxis.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    }
  };
  const options = {
    width: holder.clientWidth,
    height,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      drag: { setScale: false },
      bind: { dblclick: () => () => timeAxis.zoom(0, timeAxis.durationS) },
    },
    scales: {
      x: { time: false, range: () => [timeAxis.shown.min, timeAxis.shown.max] },
      y: { range: (_, min, max) => valueRange(chart, timeAxis, min, max) },
    },
    axes: [
      {
        ...AXIS,
        size: 24,
        space: 60,
        values: (_, ticks) => ticks.map((t) => `${Number(t.toFixed(4))} s`),
      },
      { ...AXIS, size: 56, values: (_, ticks) => ticks.map(formatNumber) },
    ],
    series: [{}, ...chart.curves.map((c, i) => ({ ...styleOf(c, i), points: { show: false } }))],
    bands: chart.curves[0].role === "bound" ? [{ series: [1, 2], fill: "#0072b22e" }] : [],
    hooks: {
      drawClear: [(plot) => timeAxis.paintPhases(plot)],
      draw: [(plot) => paintGuides(plot, chart.guides)],
      setCursor: [(plot) => describePoint(plot, chart)],
      setSelect: [zoomToSelection],
    },
  };
  const plot = new uPlot(options, [timesS, ...chart.curves.map((curve) => curve.values)], holder);
  plot.over.addEventListener("mouseleave", hideTooltip);
  const resize = () => plot.setSize({ width: holder.clientWidth, height });
  addEventListener("resize", resize);
  timeAxis.plots.add(plot);
  return () => {
    removeEventListener("resize", resize);
    timeAxis.plots.delete(plot);
    plot.destroy();
  };
}

/** Charts that are replaced together, as by a filter. Each card is {chart, caption, footer}. */
class Cards {
  removers = [];

  constructor(kind, timeAxis, height) {
    Object.assign(this, { timeAxis, height, element: html("div", { class: kind }) });
  }

  show(cards) {
    this.removers.forEach((remove) => remove());
    const holders = cards.map(() => html("div", { class: "plot" }));
    const figures = cards.map(({ caption, footer }, index) =>
      html("figure", {}, html("figcaption", {}, caption), holders[index], footer ?? []),
    );
    this.element.replaceChildren(...figures);
    this.removers = cards.flatMap(({ chart }, index) =>
      chart?.curves.length ? drawChart(holders[index], chart, this.timeAxis, this.height) : [],
    );
  }
}

/** Adds a section's charts, each with its first few curves, and a filter to reach the others. */
function addCharts(section, charts, timeAxis) {
  const cards = new Cards("charts", timeAxis, CHART_HEIGHT_PX);
  const card = (whole, wanted) => {
    const shown = whole.curves
      .filter((curve) => matches(curve.label, wanted))
      .slice(0, palette.length);
    const total = (whole.curves.length + whole.left_out).toLocaleString("en");
    const remarks = whole.curves.length ? [whole.note] : ["None in this run."];
    const isCut = (curve) => curve.values.some((value) => value > (whole.top ?? Infinity));
    if (shown.some(isCut)) remarks.push("Peaks are cut off until you zoom.");
    if (shown.length < whole.curves.length) remarks.push(`${shown.length} of ${total} are shown.`);
    if (whole.left_out) remarks.push(`The filter reaches the first ${whole.curves.length}.`);
    const title = html("h3", {}, whole.unit ? `${whole.title} (${whole.unit})` : whole.title);
    return {
      chart: { ...whole, curves: shown },
      caption: title,
      footer: [curvesLegend(shown), note(remarks.join(" "))],
    };
  };
  const draw = (wanted) => cards.show(charts.map((chart) => card(chart, wanted)));
  const heading = section.querySelector("h2");
  heading.after(cards.element);
  if (charts.some((chart) => chart.curves.length > MAX_CURVES_WITHOUT_FILTER)) {
    const filter = searchBox("Filter curves", (event) => draw(event.target.value));
    heading.after(html("div", { class: "controls" }, filter));
  }
  draw("");
}
