// Unpacks the data, and puts the page together.

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

/** The worst phase if any is off, and else the last that has as many members as any. */
function mostTelling(phases, tolerance) {
  const errors = phases.map((phase) => badness(phase.worst_error));
  const counts = phases.map((phase) => phase.receivers.length);
  const scores = Math.max(...errors) > tolerance ? errors : counts;
  return scores.lastIndexOf(Math.max(...scores));
}

function phaseChooser({ phases, tolerance }, show) {
  const names = phases.map((phase) => {
    const error = phase.receivers.length
      ? percent(phase.worst_error).replace("+", "")
      : "no member";
    return `${phase.start_s} to ${phase.end_s} s (${error})`;
  });
  const choose = (index) => {
    chooser.selectedIndex = index;
    back.disabled = index === 0;
    on.disabled = index === phases.length - 1;
    show(phases[index]);
  };
  const chooser = menu("Phase", names, () => choose(chooser.selectedIndex));
  const back = button("‹", "Previous phase", () => choose(chooser.selectedIndex - 1));
  const on = button("›", "Next phase", () => choose(chooser.selectedIndex + 1));
  choose(mostTelling(phases, tolerance));
  return phases.length > 1 ? group("Phase", back, chooser, on) : "";
}

function build(data) {
  const section = (name) => document.getElementById(name);
  palette.push(...data.palette);
  const timeline = new Timeline(data.duration_s, data.changes_s);
  for (const [name, charts] of Object.entries(data.charts)) {
    if (charts.length) addCharts(section(name), charts, timeline);
  }
  const views = [new ReceiverList(section("rates"), data.receivers, timeline, data.tolerance)];
  if (data.network) views.push(new NetworkMap(section("network"), data.network, data.tolerance));
  if (section("probes")) views.push(new ProbeList(section("probes"), data.tolerance));
  const show = (phase) => {
    timeline.shade(phase);
    views.forEach((view) => view.show(phase));
  };
  const nav = document.querySelector("nav");
  if (data.phases) nav.append(phaseChooser(data, show));
  else show(null);
  nav.append(timeline.element);
  document.body.removeAttribute("aria-busy");
}

unpack(document.getElementById("data").textContent).then(build);
