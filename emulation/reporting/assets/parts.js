// Small parts of the page. Text reaches it only through `append`, so a name is never markup.

const palette = []; // It comes with the data.
const colorOf = (index) => palette[index % palette.length];

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const note = (...children) => html("p", { class: "note" }, ...children);
const group = (...children) => html("span", { class: "group" }, ...children);

const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const ERROR = new Intl.NumberFormat("en", {
  style: "percent",
  minimumFractionDigits: 1,
  signDisplay: "exceptZero",
});

function figure(value) {
  if (value == null) return "-";
  const isExtreme = value && Math.abs(Math.log10(Math.abs(value)) - 1) > 5;
  return isExtreme ? value.toExponential(2) : FOUR_DIGITS.format(value);
}

const percent = (error) => (error == null ? "-" : ERROR.format(error));
const badness = (error) => (error == null ? Number.MAX_VALUE : Math.abs(error));
const settled = (settleS) => (settleS == null ? "never" : `after ${settleS.toFixed(1)} s`);
const matches = (name, wanted) => name.toLowerCase().includes(wanted.trim().toLowerCase());

function shortened(name, most) {
  const [letters, tail] = [[...name], Math.floor(most / 3)];
  if (letters.length <= most) return name;
  return [...letters.slice(0, most - tail - 1), "…", ...letters.slice(-tail)].join("");
}

/** A layered receiver cannot do better than the nearest layer. */
function isAstray(row, tolerance) {
  const isNearInLayers = "error_layers" in row && badness(row.error_layers) <= 1;
  return badness(row.error) > tolerance && !isNearInLayers;
}

function swatch(attributes) {
  return svg("svg", { class: "swatch" }, svg("path", { d: "M1 6h20", ...attributes }));
}

/** A legend, from pairs of a swatch and its meaning. */
function key(entries) {
  return html(
    "div",
    { class: "key" },
    entries.map((entry) => html("span", {}, ...entry)),
  );
}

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

/** Each column is [heading, a row's cell, its class]. One with no cell at all is left out. */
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

/** Only one page of a long list is ever built. */
class Pager {
  page = 0;

  constructor(redraw) {
    const turn = (step) => () => {
      this.page += step;
      redraw();
    };
    this.back = button("‹", "Previous page", turn(-1));
    this.on = button("›", "Next page", turn(1));
    this.place = html("span", { class: "note" });
    this.element = group(this.back, this.on, this.place);
  }

  pageOf(items, size) {
    this.page = Math.max(0, Math.min(this.page, Math.ceil(items.length / size) - 1));
    const [first, last] = [this.page * size, Math.min((this.page + 1) * size, items.length)];
    this.back.disabled = first === 0;
    this.on.disabled = last === items.length;
    this.back.hidden = this.on.hidden = items.length <= size;
    const range = `${first + 1} to ${last} of ${items.length.toLocaleString("en")}`;
    this.place.textContent = items.length > size ? range : items.length ? "" : "none";
    return items.slice(first, last);
  }
}
