// What is said in words and numbers: the problem, the errors, the outputs and the CSV files.

const TREND_POINTS = 61;
// By the number of coordinates in view: the points along each, in a saved table.
const SAVED_POINTS = { 1: 401, 2: 101 };

function showProblem(family) {
  document.title = family.name;
  setText(byId("name"), family.name);
  byId("statement").append(...family.statement.map(([title, lines]) => {
    const entries = lines.flatMap(([key, text]) => [element("dt", {}, key), element("dd", {}, text)]);
    return element("div", {}, element("h3", {}, title), element("dl", {}, ...entries));
  }));
  const { count, factor } = family.estimates;
  setText(byId("method"), [
    "The error is the root mean square error of the worst field, as a share of that field's",
    "standard deviation.",
    count === 1 ? "A spline solver made the estimate when this page was written." :
      `A spline solver made full estimates at ${count} sets of parameters, corners of the ranges
      among them, and the page interpolates their logarithms. Left out in turn, none of the inner ones
      was more than ${spell(factor, 2)} times that. They are not bounds, and can miss a narrow feature
      such as a resonance.`,
    family.outputs.length ? `Outputs are series fitted over the parameters. Their ± is found in the
      same way, and widened for kinks and switches.` : "",
  ].join(" "));
}

function showAccuracy(family, error) {
  const poor = !(error <= family.tolerance), size = `${spell(100 * error, 2)}%`;
  let text = `Estimated error of the fields here: ${size}`;
  if (poor) {
    const cause = Number.isFinite(error) ? `its estimated error is ${size}` : "its error is unknown";
    text = `Warning: do not rely on the hypernetwork here, as ${cause}.`;
  }
  setText(byId("accuracy"), text);
  byId("accuracy").classList.toggle("poor", poor);
}

function showOutputs(family, { values, bars }) {
  fillTable(byId("outputs"), family.outputs.map((name, n) => {
    const digits = clamp(Math.ceil(Math.log10(Math.abs(values[n]) / bars[n])) + 1 || 0, 5, 8);
    const bar = Number.isFinite(bars[n]) ? `± ${spell(bars[n], 2)}` : "± unknown";
    return [name, spell(values[n], digits), bar];
  }));
}

/** The reports along one parameter, with the others as they are. */
function sweep(family, parameter) {
  return spaced(family.parameters[parameter], TREND_POINTS).map((value) => {
    const mu = Object.assign([...family.mu], { [parameter]: value });
    return { mu, ...family.reportAt(mu) };
  });
}

function drawTrend(canvas, family, output, parameter) {
  const reports = sweep(family, parameter), x = family.parameters[parameter];
  const ends = reports.flatMap(({ values, bars }) => [-1, 0, 1].map((s) => values[output] + (s && s * bars[output])));
  const y = { name: family.outputs[output], ...padded(including(ends), 0.06) };
  const pen = blank(canvas), left = labelWidth(y);
  const axes = new Axes(left, 22, canvas.clientWidth - left - 16, canvas.clientHeight - 60, x, y);
  const pixels = (side) => reports.map(({ mu, values, bars }) => {
    const value = values[output] + (side && side * bars[output]);
    return axes.pixel(mu[parameter], clamp(value, y.low, y.high));
  });
  axes.draw(pen);
  pen.beginPath();
  for (const pixel of [...pixels(1), ...pixels(-1).reverse()]) pen.lineTo(...pixel);
  pen.fillStyle = `${ACCENT}30`;
  pen.fill();
  stroke(pen, pixels(0), ACCENT, 2);
  dot(pen, axes.pixel(family.mu[parameter], family.reportAt(family.mu).values[output]));
  canvas.setAttribute("aria-label", `${y.name} against ${x.name}, with a band for its error`);
}

const namesOf = (entries) => entries.map(({ name }) => name);

function saveOutputs(family, parameter) {
  const reports = parameter < 0 ? [{ mu: [], ...family.reportAt([]) }] : sweep(family, parameter);
  const columns = family.outputs.flatMap((name) => [name, `${name}_error`]);
  const rows = reports.map(({ mu, values, bars }) =>
    [...mu, ...values.flatMap((value, n) => [value, Number.isFinite(bars[n]) ? bars[n] : "inf"])]);
  saveTable(`${family.name}-outputs.csv`, [...namesOf(family.parameters), ...columns], rows);
}

/** Saves every field on a grid over what is in view, without the points outside the region. */
function saveValues(family, { axes, point, box }) {
  const each = SAVED_POINTS[axes.length], count = each ** axes.length;
  const columns = point.map((value, axis) => {
    const order = axes.indexOf(axis), line = spaced(box[axis], each);
    const stride = each ** (axes.length - 1 - order);
    return sequence(count, (n) => (order < 0 ? value : line[Math.floor(n / stride) % each]));
  });
  const fields = family.values(columns, count);
  const rows = sequence(count, (n) => [...family.mu, ...[...columns, ...fields].map((c) => c[n])]);
  const header = [...namesOf(family.parameters), ...namesOf(family.coordinates), ...family.fields];
  saveTable(`${family.name}.csv`, header, rows.filter((row) => !Number.isNaN(row.at(-1))));
}
