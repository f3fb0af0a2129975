// Draws a rough picture at once, as fine as this device's speed allows, and a fine one at rest.

const DRAFT = { pixels: 120e3, points: 1500 }, FINE = { pixels: 1.4e6, points: 40e3, fine: true };
// In milliseconds: the time for a draft, the rest before refining, and the work between pauses.
const DRAFT_TIME = 22, REST = 150, SLICE = 12;
// In pixels, for each curve.
const LEAST_PANEL = 90;

class Figure {
  /** `drawn` is called whenever a finer picture has replaced the draft. */
  constructor(canvas, family, drawn) {
    Object.assign(this, { canvas, family, drawn, effort: 1, held: null, ranges: [], shown: [] });
  }

  /** Keeps the scales that are in use, or lets them follow the fields again. */
  hold(held) {
    const { family } = this;
    this.held = held ? family.fields.map((_, n) => padded(this.ranges[n] ?? family.range(n, []))) : null;
  }

  show(view) {
    const { axes, point, fields, ownScale } = view;
    this.fitHeight(view);
    const key = JSON.stringify([
      this.family.mu, axes, fields, point.filter((_, axis) => !axes.includes(axis)),
      this.canvas.clientWidth, this.canvas.clientHeight, this.held, ownScale,
    ]);
    this.view = view;
    if (key !== this.key) {
      [this.key, this.ranges, this.shown] = [key, [], []];
      this.draft();
    }
    this.axes = this.draw(point);
  }

  /** Each field in view that passes its held scale, with the range that it has. */
  beyond() {
    return this.shown.flatMap((range, field) =>
      (this.held && passes(range, this.held[field]).includes(true) ? [[field, range]] : []));
  }

  /** A long, low shape needs less of the page, and several curves need more. */
  fitHeight({ axes, fields }) {
    const { canvas, family } = this;
    canvas.style.minHeight = `${40 + LEAST_PANEL * fields.length}px`;
    const [wide, tall] = axes.map((axis) => family.coordinates[axis]).map((c) => c.high - c.low);
    const toScale = axes.length > 1 && !axes.includes(family.time) && family.shareUnit(axes);
    canvas.style.maxHeight = toScale ? `${Math.max(240, (canvas.clientWidth * tall) / wide + 40)}px` : "";
  }

  picture(quality) {
    const scaleFor = (field, values) => {
      const own = (this.shown[field] = including(values, this.shown[field]));
      const whole = () => this.family.range(field, values);
      const fitsItself = this.view.ownScale && own.low <= own.high;
      return (this.ranges[field] = this.held?.[field] ?? (fitsItself ? own : whole()));
    };
    const picture = this.view.axes.length > 1 ? mapPicture : curvesPicture;
    return picture(this.canvas, this.family, this.view, scaleFor, quality);
  }

  draft() {
    const start = performance.now(), effort = this.effort;
    const work = this.picture({ pixels: DRAFT.pixels * Math.sqrt(effort), points: DRAFT.points * effort });
    let step;
    do step = work.next(); while (!step.done);
    this.draw = step.value;
    const spare = DRAFT_TIME / (performance.now() - start + 1);
    this.effort = clamp(effort * clamp(spare, 0.5, 2) ** 0.5, 0.25, 8);
    this.canvas.setAttribute("aria-busy", true);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.refine(this.picture(FINE)), REST);
  }

  refine(work) {
    const end = performance.now() + SLICE;
    let step;
    do step = work.next(); while (!step.done && performance.now() < end);
    if (!step.done) {
      this.timer = setTimeout(() => this.refine(work));
      return;
    }
    this.draw = step.value;
    this.axes = this.draw(this.view.point);
    this.canvas.setAttribute("aria-busy", false);
    this.drawn();
  }

  /** The point under the pointer, or null if that is not in the box. */
  pointAt({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    const { axes, box } = this.view, place = this.axes.place(clientX - left, clientY - top);
    const point = [...this.view.point];
    axes.forEach((axis, n) => { point[axis] = rounded(place[n], (box[axis].high - box[axis].low) / 1000); });
    return point.every((value, axis) => value >= box[axis].low && value <= box[axis].high) ? point : null;
  }
}
