// Small parts of the page. Text reaches it only through `append`, so a name is never markup.

const palette = []; // main.js fills it from the data.
const colorOf = (index) => palette[index % palette.length];

/** Sets attributes, `on...` listeners and children. False or empty children are skipped. */
function fillElement(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fillElement(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fillElement(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const note = (...children) => html("p", { class: "note" }, ...children);
const group = (...children) => html("span", { class: "group" }, ...children);

const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const SIGNED_PERCENT = new Intl.NumberFormat("en", {
  style: "percent",
  minimumFractionDigits: 1,
  signDisplay: "exceptZero",
});

/** Four significant digits, with an exponent below 1e-4 and above 1e6. */
function formatNumber(value) {
  if (value == null) return "-";
  const isExtreme = value && Math.abs(Math.log10(Math.abs(value)) - 1) > 5;
  return isExtreme ? value.toExponential(2) : FOUR_DIGITS.format(value);
}

const formatError = (error) => (error == null ? "-" : SIGNED_PERCENT.format(error));
/** For sorting and comparing: an unknown error is the largest. */
const absError = (error) => (error == null ? Number.MAX_VALUE : Math.abs(error));
/** The error that a receiver is judged by, as `counted_error` in scores.py. */
function countedError(row) {
  if (row.traced) return row.tracking_error;
  return "error_beyond_rounding" in row ? row.error_beyond_rounding : row.error;
}
/** The error that stands beside a receiver's rates. */
const errorText = (row) =>
  row.traced
    ? `tracking error ${formatError(row.tracking_error).replace("+", "")}`
    : formatError(row.error);
/** `formatMs` and `formatShare` match those in text/cells.py. */
const formatMs = (ms) => `${ms.toFixed(ms < 100 ? 1 : 0)} ms`;
const formatShare = (share) => (share && share < 0.001 ? "<0.1%" : `${(100 * share).toFixed(1)}%`);
const formatSettling = (settleS) => (settleS == null ? "never" : `after ${settleS.toFixed(1)} s`);
const matches = (name, wanted) => name.toLowerCase().includes(wanted.trim().toLowerCase());

/** Cuts the middle out of a long name, as `shortened` in screen.py does. */
function shortened(name, maxChars) {
  const [letters, tail] = [[...name], Math.floor(maxChars / 3)];
  if (letters.length <= maxChars) return name;
  return [...letters.slice(0, maxChars - tail - 1), "…", ...letters.slice(-tail)].join("");
}

/** Whether a receiver is beyond the tolerance. In an older summary, up to a layer is rounding. */
function isOutlier(row, tolerance) {
  const isOlder = "error_layers" in row && !("error_beyond_rounding" in row);
  return absError(countedError(row)) > tolerance && !(isOlder && absError(row.error_layers) <= 1);
}

/** A legend's sample of a line or mark. */
function swatch(attributes) {
  return svg("svg", { class: "swatch" }, svg("path", { d: "M1 6h20", ...attributes }));
}

/** A legend, from pairs of a swatch and its meaning. */
function legend(entries) {
  return html(
    "div",
    { class: "key" },
    entries.map((entry) => html("span", {}, ...entry)),
  );
}

/** Shows the tooltip beside the window's point (x, y), on the side where it fits. */
function showTooltip(x, y, title, lines) {
  const tooltip = document.getElementById("tooltip");
  tooltip.replaceChildren(html("b", {}, title), ...lines.map((line) => html("div", {}, line)));
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  tooltip.style.left = `${Math.max(0, x + width + 36 < innerWidth ? x + 16 : x - width - 16)}px`;
  tooltip.style.top = `${Math.max(0, Math.min(y + 16, innerHeight - height - 4))}px`;
}

function hideTooltip() {
  document.getElementById("tooltip").hidden = true;
}

function button(text, label, onclick) {
  return html("button", { type: "button", "aria-label": label, title: label, onclick }, text);
}

function menu(label, choices, onchange) {
  const options = choices.map((text) => html("option", {}, text));
  return html("select", { "aria-label": label, onchange }, options);
}

function searchBox(label, oninput) {
  return html("input", { type: "search", placeholder: label, "aria-label": label, oninput });
}

/**
 * Builds a table. Each column is [heading, a function from a row to its cell, a CSS class].
 * A column whose cells are all empty is left out.
 */
function table(columns, rows) {
  const shown = columns.filter(([, cell]) => rows.some(cell));
  const line = (tag, content) =>
    html(
      "tr",
      {},
      shown.map((column) => html(tag, { class: column[2] ?? "" }, content(column))),
    );
  const head = html(
    "thead",
    {},
    line("th", ([heading]) => heading),
  );
  const body = html(
    "tbody",
    {},
    rows.map((row) => line("td", ([, cell]) => cell(row))),
  );
  return html("div", { class: "scrolling" }, html("table", {}, head, body));
}

/** Buttons to page through a long list, of which only one page is ever built. */
class Pager {
  page = 0;

  constructor(redraw) {
    const turn = (step) => () => {
      this.page += step;
      redraw();
    };
    this.previous = button("‹", "Previous page", turn(-1));
    this.next = button("›", "Next page", turn(1));
    this.rangeText = html("span", { class: "note" });
    this.element = group(this.previous, this.next, this.rangeText);
  }

  /** Returns the current page's items, and updates the buttons. */
  pageOf(items, size) {
    this.page = Math.max(0, Math.min(this.page, Math.ceil(items.length / size) - 1));
    const [first, last] = [this.page * size, Math.min((this.page + 1) * size, items.length)];
    this.previous.disabled = first === 0;
    this.next.disabled = last === items.length;
    this.previous.hidden = this.next.hidden = items.length <= size;
    const range = `${first + 1} to ${last} of ${items.length.toLocaleString("en")}`;
    this.rangeText.textContent = items.length > size ? range : items.length ? "" : "none";
    return items.slice(first, last);
  }
}
