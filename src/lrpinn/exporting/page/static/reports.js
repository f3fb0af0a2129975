// What is said in words and numbers: the problem, the errors and the outputs.

const TREND_POINTS = 61;

const percent = (share) => `${spell(100 * share, 2)}%`;

function showProblem(family) {
  document.title = family.title;
  setText(byId("name"), family.title);
  byId("statement").append(...family.statement.map(([title, lines]) => {
    const entries = lines.flatMap(([key, text, about]) => [
      element("dt", {}, key), element("dd", {}, text, ...(about ? [" ", element("small", {}, about)] : [])),
    ]);
    return element("div", {}, element("h3", {}, title), element("dl", {}, ...entries));
  }));
  const described = family.materialNames.filter((name) => family.about(name));
  setText(byId("materials"), described.map((name) => `${name}: ${family.about(name)}`).join(" · "));
  setText(byId("method"), checksInWords(family.estimates));
  byId("plus-minus").hidden = !family.outputs.length;
  setText(byId("threshold"), `The page warns wherever the estimate is above ${percent(family.tolerance)}.`);
}

function checksInWords({ count, unknown, usual, worst, factor }) {
  if (count === 1) return "It was checked against a full solver, which gave the errors that are shown.";
  return [
    `It was checked against a full solver at ${count} settings of the parameters, extremes among them.`,
    unknown < count ? `There the error of the fields was typically ${percent(usual)}, and at worst ${percent(worst)}.` : "",
    unknown ? `At ${unknown} of them the error could not be found.` : "",
    "The errors that are shown are interpolated between those checks. When each check inside the ranges was",
    `predicted from the others, none was more than ${spell(factor, 2)} times its prediction.`,
  ].join(" ");
}

/** Empty where the fields' estimated error is small enough. */
function warningFor(family, error) {
  if (error <= family.tolerance) return "";
  const size = Number.isFinite(error) ? `estimated at ${percent(error)}` : "unknown";
  return `Warning: do not rely on these numbers. The error of the fields is ${size}.`;
}

function showAccuracy(family, error) {
  const warning = warningFor(family, error);
  setText(byId("accuracy"), warning || `Estimated error of the fields here: ${percent(error)}`);
  byId("accuracy").classList.toggle("poor", Boolean(warning));
}

function showOutputs(family, { values, bars }) {
  fillTable(byId("outputs"), family, family.outputs.map((name, n) => {
    const digits = clamp(Math.ceil(Math.log10(Math.abs(values[n]) / bars[n])) + 1 || 0, 5, 8);
    const bar = Number.isFinite(bars[n]) ? `± ${spell(bars[n], 2)}` : "± unknown";
    return [name, spell(values[n], digits), family.withUnit(name, bar)];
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
  const reports = sweep(family, parameter), range = family.parameters[parameter];
  const x = { ...range, name: family.axisName(range.name) };
  const ends = reports.flatMap(({ values, bars }) => [-1, 0, 1].map((s) => values[output] + (s && s * bars[output])));
  const y = { name: family.axisName(family.outputs[output]), ...padded(including(ends), 0.06) };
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
