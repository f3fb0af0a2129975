// The page's elements. Whatever comes from the problem goes in as text.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function setText(target, text) {
  // A screen reader speaks every change.
  if (target.textContent !== text) target.textContent = text;
}

function fillMenu(menu, labels) {
  menu.replaceChildren(...labels.map((label) => element("option", {}, label)));
}

/** Each row starts with one of the family's names, whose description goes below it. */
function fillTable(table, family, rows) {
  table.replaceChildren(...rows.flatMap(([name, ...cells]) => {
    const row = element("tr", {}, element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", {}, cell)));
    const about = element("td", { colSpan: cells.length + 1 }, element("small", {}, family.about(name)));
    return family.about(name) ? [row, element("tr", { className: "about" }, about)] : [row];
  }));
}

/** Says what was wrong, beside the control that it was typed in or else at the top of the page. */
function notify(text, place = null) {
  const notice = byId("notice");
  setText(notice, text);
  if (!text) return;
  if (place) place.append(notice);
  else document.querySelector("main").before(notice);
  notice.scrollIntoView({ block: "nearest" });
}

const SLIDER_STEPS = 200;

/**
 * A slider and a box for one number. `changed` is called when the user moves either.
 *
 * A coordinate's range changes with μ. So `wanted`, which the user chose, is kept apart from
 * `value`, which is as near to it as the range allows.
 */
class Control {
  static count = 0;

  constructor(family, name, range, changed) {
    Object.assign(this, { family, name, changed });
    this.slider = element("input", { type: "range", max: SLIDER_STEPS, id: `slider-${Control.count++}` });
    this.box = element("input", { type: "text", autocomplete: "off", spellcheck: false, enterKeyHint: "done" });
    this.box.setAttribute("aria-label", `${name}, as a number`);
    const label = element("label", { htmlFor: this.slider.id }, name);
    if (range.log) label.append(" ", element("small", {}, "log"));
    this.ends = element("small", { className: "ends" });
    const words = element("div", { className: "words" }, label, element("small", {}, family.about(name)), this.ends);
    this.row = element("div", { className: "control" }, words, this.slider, this.box);
    this.slider.oninput = () => {
      this.setShare(this.slider.value / SLIDER_STEPS);
      changed("");
    };
    this.box.onchange = () => this.commit();
    this.setRange(range);
    this.setShare(0.5);
  }

  /** Takes what has been typed, if that is new, and returns what was wrong with it. */
  commit() {
    if (this.box.value === spell(this.value, 12)) return "";
    const fault = this.read(this.box.value);
    this.changed(fault, this.row);
    return fault;
  }

  set(value) {
    this.show(value);
    this.wanted = this.value;
    this.end = ["low", "high"].find((end) => this.range[end] === this.value);
  }

  show(value) {
    this.value = clamp(value, this.range.low, this.range.high);
    this.slider.value = Math.round(SLIDER_STEPS * shareOf(this.range, this.value));
    this.box.value = spell(this.value, 12);
    this.slider.setAttribute("aria-valuetext", this.family.withUnit(this.name, this.box.value));
  }

  /** Between its ends, a slider gives numbers of few digits. */
  setShare(share) {
    const value = valueAt(this.range, share);
    const step = valueAt(this.range, share + 0.5 / SLIDER_STEPS) - value;
    this.set(share > 0 && share < 1 ? rounded(value, step) : value);
  }

  /** A value that was put at an end of the range stays at that end. */
  setRange(range) {
    if (range.low === this.range?.low && range.high === this.range?.high) return;
    this.range = range;
    setText(this.ends, this.family.withUnit(this.name, `${spell(range.low, 4)} to ${spell(range.high, 4)}`));
    this.show(this.end ? range[this.end] : this.wanted ?? range.low);
  }

  spelt(value = this.value) {
    return this.family.withUnit(this.name, spell(value, 9));
  }

  /** Takes a typed number, and returns what was wrong with it, if anything. */
  read(text) {
    const value = text.trim() ? Number(text.replace("−", "-")) : NaN, { low, high } = this.range;
    if (Number.isNaN(value)) {
      this.show(this.value);
      const advice = /\d,\d/.test(text) ? " Write decimals with a point, and no commas." : "";
      return `${this.name}: “${text.slice(0, 40)}” is not a number, so it stays at ${this.spelt()}.${advice}`;
    }
    this.set(value);
    if (Math.abs(value - this.value) <= 1e-9 * (high - low)) return "";
    return `${this.name} runs from ${spell(low)} to ${this.spelt(high)}, so it is set to ${this.spelt()}.`;
  }
}
