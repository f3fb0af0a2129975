// The CSV files. Each row carries its estimated error, and any warning, wherever it is pasted.

// By the number of coordinates in view: the points along each, in a saved table.
const SAVED_POINTS = { 1: 401, 2: 101 };

function saveTable(name, header, rows) {
  const spelt = (cell) => (cell === Infinity ? "inf" : String(cell));
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const text = [header, ...rows].map((row) => `${row.map(spelt).map(quoted).join(",")}\n`).join("");
  // Without the mark, Excel misreads names such as μ.
  const mark = /^[\x00-\x7f]*$/.test(header.join("")) ? "" : "\ufeff";
  const href = URL.createObjectURL(new Blob([mark + text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** The name of a column of our own, which gives way to any of the user's. */
const freeName = (family, name) => (family.names.has(name) ? freeName(family, `${name}_`) : name);

const heading = (family, name, column = name) =>
  (family.names.get(name).unit ? `${column} (${family.names.get(name).unit})` : column);

const trustHeadings = (family) => ["error_estimate", "warning"].map((name) => freeName(family, name));

function trustCells(family, error, unbounded = []) {
  const doubts = unbounded.map((name) => `The error of ${name} is unknown.`);
  return [error, [warningFor(family, error), ...doubts].join(" ").trim()];
}

function saveOutputs(family, parameter) {
  const reports = parameter < 0 ? [{ mu: [], ...family.reportAt([]) }] : sweep(family, parameter);
  const header = [
    ...namesOf(family.parameters).map((name) => heading(family, name)),
    ...family.outputs.flatMap((name) =>
      [name, freeName(family, `${name}_error`)].map((column) => heading(family, name, column))),
  ];
  const rows = reports.map(({ mu, values, bars, error }) => [
    ...mu, ...values.flatMap((value, n) => [value, bars[n]]),
    ...trustCells(family, error, family.outputs.filter((_, n) => !Number.isFinite(bars[n]))),
  ]);
  saveTable(`${family.name}-outputs.csv`, [...header, ...trustHeadings(family)], rows);
}

/** Saves every field on a grid over what is in view, without the points outside the region. */
function saveValues(family, { axes, point, box }) {
  const each = SAVED_POINTS[axes.length], count = each ** axes.length;
  const columns = point.map((value, axis) => {
    const order = axes.indexOf(axis), line = spaced(box[axis], each);
    const stride = each ** (axes.length - 1 - order);
    return sequence(count, (n) => (order < 0 ? value : line[Math.floor(n / stride) % each]));
  });
  const fields = family.values(columns, count), trust = trustCells(family, family.reportAt(family.mu).error);
  const rows = sequence(count, (n) => n).filter((n) => !Number.isNaN(fields[0][n]))
    .map((n) => [...family.mu, ...[...columns, ...fields].map((column) => column[n]), ...trust]);
  const names = [...namesOf(family.parameters), ...namesOf(family.coordinates), ...family.fields];
  const header = names.map((name) => heading(family, name));
  saveTable(`${family.name}.csv`, [...header, ...trustHeadings(family)], rows);
}
