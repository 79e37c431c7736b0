// Unpacks the data that pages/page.py embedded, and puts the page together.
//
// page.py joins these scripts into one, so they share their top-level names:
//   parts.js    Elements, tables, the tooltip, and the formatting of numbers.
//   charts.js   Charts through time, and the time axis that they share.
//   shapes.js   The geometry of the network's marks.
//   labels.js   Places the network's labels so that they do not overlap.
//   network.js  The network in one phase.
//   lists.js    The lists of receivers and of probes.
//
// A view (NetworkMap, ReceiverList, ProbeList) has `show(phase)`, which the phase menu calls.
// Names in snake_case are fields of the data, as Python wrote them.

/** Decodes gzipped JSON from base 64. */
async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

/** The index of the worst phase if any is off, and else of the last with the most members. */
function initialPhase(phases, tolerance) {
  const errors = phases.map((phase) => absError(phase.counted_error));
  const counts = phases.map((phase) => phase.receivers.length);
  const scores = Math.max(...errors) > tolerance ? errors : counts;
  return scores.lastIndexOf(Math.max(...scores));
}

/** Builds the phase menu, which calls `show` at once and after each choice. */
function phaseChooser({ phases, tolerance }, show) {
  const names = phases.map((phase) => {
    const error = phase.receivers.length
      ? formatError(phase.counted_error).replace("+", "")
      : "no receiver";
    return `${phase.start_s} to ${phase.end_s} s (${error})`;
  });
  const choose = (index) => {
    chooser.selectedIndex = index;
    previous.disabled = index === 0;
    next.disabled = index === phases.length - 1;
    show(phases[index]);
  };
  const chooser = menu("Phase", names, () => choose(chooser.selectedIndex));
  const previous = button("‹", "Previous phase", () => choose(chooser.selectedIndex - 1));
  const next = button("›", "Next phase", () => choose(chooser.selectedIndex + 1));
  choose(initialPhase(phases, tolerance));
  return phases.length > 1 ? group("Phase", previous, chooser, next) : "";
}

/** Fills the page's sections. A comparison of runs has neither `network` nor `phases`. */
function build(data) {
  const section = (name) => document.getElementById(name);
  palette.push(...data.palette);
  const timeAxis = new TimeAxis(data.duration_s, data.changes_s);
  for (const [name, charts] of Object.entries(data.charts)) {
    if (charts.length) addCharts(section(name), charts, timeAxis);
  }
  const views = [new ReceiverList(section("rates"), data.receivers, timeAxis, data.tolerance)];
  if (data.network) views.push(new NetworkMap(section("network"), data.network, data.tolerance));
  if (section("probes")) views.push(new ProbeList(section("probes"), data.tolerance));
  const show = (phase) => {
    timeAxis.shade(phase);
    views.forEach((view) => view.show(phase));
  };
  const nav = document.querySelector("nav");
  if (data.phases) nav.append(phaseChooser(data, show));
  else show(null);
  nav.append(timeAxis.element);
  document.body.removeAttribute("aria-busy");
}

unpack(document.getElementById("data").textContent).then(build);
