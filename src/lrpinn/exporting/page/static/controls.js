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

function fillTable(table, rows) {
  table.replaceChildren(...rows.map(([name, ...cells]) => element(
    "tr", {}, element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", {}, cell)),
  )));
}

const SLIDER_STEPS = 200;

/** A slider and a box for one number. `changed` is called when the user moves either. */
class Control {
  static count = 0;

  constructor(name, range, changed) {
    Object.assign(this, { name, range });
    this.slider = element("input", { type: "range", max: SLIDER_STEPS, id: `slider-${Control.count++}` });
    this.box = element("input", { type: "text", autocomplete: "off", spellcheck: false });
    this.box.setAttribute("aria-label", `${name}, as a number`);
    const label = element("label", { htmlFor: this.slider.id }, name);
    if (range.log) label.append(" ", element("small", {}, "log"));
    this.row = element("div", { className: "control" }, label, this.slider, this.box);
    this.slider.oninput = () => {
      this.setShare(this.slider.value / SLIDER_STEPS);
      changed("");
    };
    this.box.onchange = () => changed(this.read(this.box.value));
    this.setShare(0.5);
  }

  set(value) {
    this.value = clamp(value, this.range.low, this.range.high);
    this.slider.value = Math.round(SLIDER_STEPS * shareOf(this.range, this.value));
    this.box.value = spell(this.value, 12);
    this.slider.setAttribute("aria-valuetext", this.box.value);
  }

  /** Between its ends, a slider gives numbers of few digits. */
  setShare(share) {
    const value = valueAt(this.range, share);
    const step = valueAt(this.range, share + 0.5 / SLIDER_STEPS) - value;
    this.set(share > 0 && share < 1 ? rounded(value, step) : value);
  }

  /** A value at an end of the range stays at that end. */
  setRange(range) {
    const { low, high } = this.range;
    if (range.low === low && range.high === high) return;
    this.range = range;
    this.set(this.value === low ? range.low : this.value === high ? range.high : this.value);
  }

  /** Takes a typed number, and returns what was wrong with it, if anything. */
  read(text) {
    const value = text.trim() ? Number(text.replace("−", "-")) : NaN, { low, high } = this.range;
    this.set(Number.isNaN(value) ? this.value : value);
    if (Number.isNaN(value)) return `${this.name}: “${text.slice(0, 40)}” is not a number.`;
    if (Math.abs(value - this.value) <= 1e-9 * (high - low)) return "";
    return `${this.name} runs from ${spell(low)} to ${spell(high)}, so it is set to ${spell(this.value)}.`;
  }
}

function saveTable(name, header, rows) {
  const text = [header, ...rows].map((row) => `${row.join(",")}\n`).join("");
  // Without the mark, Excel misreads names such as μ.
  const mark = /^[\x00-\x7f]*$/.test(header.join("")) ? "" : "\ufeff";
  const href = URL.createObjectURL(new Blob([mark + text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
