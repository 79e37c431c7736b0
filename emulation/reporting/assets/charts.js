// Charts through time, drawn by uPlot. All show the same stretch of the run.

const LOOKS = {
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
const MOST_CHANGES = 60;

/** The stretch that is shown, the phase that is shaded, and the charts that follow both. */
class Timeline {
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
    if (max - min > this.durationS * 1e-5) this.shown = { min, max };
    this.ends[0].value = Number(this.shown.min.toFixed(2));
    this.ends[1].value = Number(this.shown.max.toFixed(2));
    this.isWhole = this.shown.min === 0 && this.shown.max === this.durationS;
    this.reset.disabled = this.isWhole;
    this.plots.forEach((plot) => plot.setScale("x", this.shown));
  }

  shade(phase) {
    this.phase = this.changesS.length ? phase : null;
    this.plots.forEach((plot) => plot.redraw(false));
  }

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
    if (changesS.length <= MOST_CHANGES) changesS.forEach((t) => paint("#c3cad2", x(t), 1));
    ctx.restore();
  }
}

function lookOf(curve, index) {
  const look = LOOKS[curve.role];
  if (look.stroke && curve.color === null) return look;
  return { ...look, stroke: colorOf(curve.color ?? look.color ?? index) };
}

function curveSwatch(curve, index) {
  const { stroke, width, dash = [] } = lookOf(curve, index);
  return swatch({ stroke, "stroke-width": width + 0.7, "stroke-dasharray": dash.join(" ") });
}

const curvesKey = (curves) => key(curves.map((curve, i) => [curveSwatch(curve, i), curve.label]));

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

function describePoint(plot, chart) {
  const { idx, left, top } = plot.cursor;
  if (idx == null || left < 0) return;
  const lines = chart.curves.map((curve, index) => {
    const value = curve.values[idx];
    const text = `${curve.label}: ${figure(value)} ${value == null ? "" : chart.unit}`;
    return [curveSwatch(curve, index), text];
  });
  const box = plot.over.getBoundingClientRect();
  showTooltip(box.left + left, box.top + top, `${plot.data[0][idx].toFixed(2)} s`, lines);
}

/** The whole run starts at 0 and may cut a spike. A zoomed chart fits all that it shows. */
function valueRange(chart, timeline, min, max) {
  if (min == null) return [0, chart.top ?? 1];
  if (timeline.isWhole) {
    return [Math.min(min, 0), chart.top ?? (Math.max(max, ...chart.guides) * 1.05 || 1)];
  }
  const margin = Math.max((max - min) * 0.08, Math.abs(max) * 0.02) || 1;
  return [min >= 0 ? Math.max(min - margin, 0) : min - margin, max + margin];
}

/** Draws into `holder`, which is in the page. Returns the function that removes the chart. */
function drawChart(holder, chart, timeline, height) {
  const count = chart.curves[0].values.length;
  const timesS = Array.from({ length: count }, (_, i) => ((i + 0.5) * timeline.durationS) / count);
  const zoomToSelection = (plot) => {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 3) timeline.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  };
  const options = {
    width: holder.clientWidth,
    height,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      drag: { setScale: false },
      bind: { dblclick: () => () => timeline.zoom(0, timeline.durationS) },
    },
    scales: {
      x: { time: false, range: () => [timeline.shown.min, timeline.shown.max] },
      y: { range: (_, min, max) => valueRange(chart, timeline, min, max) },
    },
    axes: [
      {
        ...AXIS,
        size: 24,
        space: 60,
        values: (_, ticks) => ticks.map((t) => `${Number(t.toFixed(4))} s`),
      },
      { ...AXIS, size: 56, values: (_, ticks) => ticks.map(figure) },
    ],
    series: [{}, ...chart.curves.map((c, i) => ({ ...lookOf(c, i), points: { show: false } }))],
    bands: chart.curves[0].role === "bound" ? [{ series: [1, 2], fill: "#0072b22e" }] : [],
    hooks: {
      drawClear: [(plot) => timeline.paintPhases(plot)],
      draw: [(plot) => paintGuides(plot, chart.guides)],
      setCursor: [(plot) => describePoint(plot, chart)],
      setSelect: [zoomToSelection],
    },
  };
  const plot = new uPlot(options, [timesS, ...chart.curves.map((curve) => curve.values)], holder);
  plot.over.addEventListener("mouseleave", hideTooltip);
  const resize = () => plot.setSize({ width: holder.clientWidth, height });
  addEventListener("resize", resize);
  timeline.plots.add(plot);
  return () => {
    removeEventListener("resize", resize);
    timeline.plots.delete(plot);
    plot.destroy();
  };
}

/** Charts that are replaced together, as by a filter. Each card is {chart, caption, footer}. */
class Cards {
  removers = [];

  constructor(kind, timeline, height) {
    Object.assign(this, { timeline, height, element: html("div", { class: kind }) });
  }

  show(cards) {
    this.removers.forEach((remove) => remove());
    const holders = cards.map(() => html("div", { class: "plot" }));
    const figures = cards.map(({ caption, footer }, index) =>
      html("figure", {}, html("figcaption", {}, caption), holders[index], footer ?? []),
    );
    this.element.replaceChildren(...figures);
    this.removers = cards.flatMap(({ chart }, index) =>
      chart?.curves.length ? drawChart(holders[index], chart, this.timeline, this.height) : [],
    );
  }
}

/** A section's charts, each with its first few curves, and a filter to reach the others. */
function addCharts(section, charts, timeline) {
  const cards = new Cards("charts", timeline, 230);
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
      footer: [curvesKey(shown), note(remarks.join(" "))],
    };
  };
  const draw = (wanted) => cards.show(charts.map((chart) => card(chart, wanted)));
  const heading = section.querySelector("h2");
  heading.after(cards.element);
  if (charts.some((chart) => chart.curves.length > 3)) {
    const filter = searchBox("Filter curves", (event) => draw(event.target.value));
    heading.after(html("div", { class: "controls" }, filter));
  }
  draw("");
}
