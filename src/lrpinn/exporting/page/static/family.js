// The family's answers at one μ.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const sequence = (count, entry) => Array.from({ length: count }, (_, n) => entry(n));

// A range is { low, high, log }, and a share runs from 0 to 1 along it.
const valueAt = ({ low, high, log }, share) =>
  log ? low ** (1 - share) * high ** share : low * (1 - share) + high * share;
const shareOf = ({ low, high, log }, value) =>
  log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
const namesOf = (entries) => entries.map(({ name }) => name);
const spaced = (range, count) => sequence(count, (n) => valueAt(range, n / (count - 1)));

/** Widens a range to hold the finite values. */
function including(values, { low, high } = { low: Infinity, high: -Infinity }) {
  for (const value of values) {
    if (value < low && value > -Infinity) low = value;
    if (value > high && value < Infinity) high = value;
  }
  return { low, high };
}

// As a share of the box, a point this near the region is in it.
const ROUNDING = 3e-6;
const SURVEY_POINTS = 192;

class Family {
  constructor(data) {
    Object.assign(this, data);
    this.names = new Map(data.names);
    this.programs = {};
    for (const [name, graph] of Object.entries(data.graphs)) this.programs[name] = new Program(graph);
  }

  /** A name's unit as it is printed, such as W/(m²·K). */
  unit(name) {
    const raised = (_, power) => [...power].map((c) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(c)]).join("");
    return this.names.get(name).unit.replace(/(?:\^|\*\*)(-?\d+)(?![.\d])/g, raised)
      .replace(/ ?(?<!\*)\*(?!\*) ?/g, "·").replace(/\bdeg(?=[CF]\b)/g, "°");
  }

  shareUnit(axes) {
    return new Set(axes.map((axis) => this.unit(this.coordinates[axis].name))).size === 1;
  }

  about(name) {
    return this.names.get(name).about;
  }

  withUnit(name, text) {
    return `${text} ${this.unit(name)}`.trim();
  }

  /** What an axis or a scale is called. */
  axisName(name) {
    return this.unit(name) ? `${name} (${this.unit(name)})` : name;
  }

  setMu(mu) {
    if (this.mu?.every((value, n) => value === mu[n])) return;
    this.mu = [...mu];
    this.programs.fields.setMu(mu);
    this.programs.material.setMu(mu);
    this.seen = null;
  }

  boxAt(mu) {
    const ends = this.programs.bounds.setMu(mu);
    return this.coordinates.map((_, axis) => ({ low: ends[2 * axis], high: ends[2 * axis + 1] }));
  }

  /** The fields' estimated error, and the outputs with theirs. */
  reportAt(mu) {
    const [error, ...bars] = this.programs.errors.setMu(mu);
    return { error, bars, values: [...(this.programs.outputs?.setMu(mu) ?? [])] };
  }

  /** Two rows. One is 0 outside the region, and differs by material; one numbers `materialNames`. */
  materials(coordinates, count) {
    return this.programs.material.at(coordinates, count);
  }

  /** The name of the material at a point, if the region has several. */
  materialAt(point) {
    const [[material], [label]] = this.materials(point, 1);
    return material ? this.materialNames[label] : undefined;
  }

  /** The fields at points that are known to be in the region. */
  inside(coordinates, count) {
    return this.programs.fields.at(coordinates, count);
  }

  /** The fields at any points of the box: NaN outside the region. */
  values(coordinates, count) {
    const found = this.inside(coordinates, count), box = this.boxAt(this.mu);
    const [met] = this.materials(coordinates, count);
    for (let corner = 0; corner < 2 ** box.length && met.includes(0); corner++) {
      const moved = coordinates.map((given, axis) => {
        const { low, high } = box[axis];
        const step = (corner >> axis & 1 ? ROUNDING : -ROUNDING) * (high - low);
        const move = (value) => clamp(value + step, low, high);
        return typeof given === "number" ? move(given) : given.map(move);
      });
      this.materials(moved, count)[0].forEach((material, n) => { met[n] ||= material; });
    }
    return found.map((row) => row.map((value, n) => (met[n] ? value : NaN)));
  }

  /** Some points all over the box, many of them on its faces, where fields have their extremes. */
  scattered() {
    return this.boxAt(this.mu).map((range, axis) => {
      const stride = Math.sqrt([2, 3, 7, 11][axis % 4]);
      const share = (n) => clamp(1.3 * ((0.5 + n * stride) % 1) - 0.15, 0, 1);
      return sequence(SURVEY_POINTS, (n) => valueAt(range, share(n)));
    });
  }

  /** A field's range at this μ, over all times and slices, so that those share one scale. */
  range(field, shown) {
    this.seen ??= this.values(this.scattered(), SURVEY_POINTS).map((row) => including(row));
    return (this.seen[field] = including(shown, this.seen[field]));
  }
}
