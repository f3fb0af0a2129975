// Numbers as text, and axes on a canvas.

const INK = "#1c2430", FAINT = "#5a6575", GRID = "#e8ebf0", ACCENT = "#24629e";

function spell(value, digits = 6) {
  if (!Number.isFinite(value)) return "no value";
  const rounded = Number(value.toPrecision(clamp(digits, 1, 15))), size = Math.abs(rounded);
  const plain = size === 0 || (size >= 1e-4 && size < 1e6);
  return plain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

/** Rounds to the decade of `step`. */
function rounded(value, step) {
  const unit = 10 ** Math.floor(Math.log10(step));
  return unit > 0 ? Number((Math.round(value / unit) * unit).toPrecision(14)) : value;
}

function ticks({ low, high, log }, most) {
  if (log && high / low >= 8) {
    const first = Math.floor(Math.log10(low)), decades = Math.ceil(Math.log10(high)) - first + 1;
    const factors = 3 * Math.log10(high / low) <= most + 1 ? [1, 2, 5] : [1];
    const all = sequence(decades, (n) => factors.map((f) => Number(`${f}e${first + n}`))).flat();
    const within = all.filter((value) => value >= low && value <= high);
    return within.filter((_, n) => n % Math.ceil(within.length / (most + 2)) === 0);
  }
  const least = (high - low) / Math.max(most, 2), unit = 10 ** Math.floor(Math.log10(least));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= least * 0.999);
  const first = Math.ceil(low / step - 1e-6), last = Math.floor(high / step + 1e-6);
  return sequence(last - first + 1, (n) => rounded((first + n) * step, unit / 2));
}

/** Makes a range fit to draw, even if it is empty or one number. */
function padded({ low, high }, share = 0) {
  if (!(low <= high)) return { low: 0, high: 1 };
  const margin = Math.max(share * (high - low), 1e-7 * Math.abs(high) - (high - low), 0);
  return high + margin > low ? { low: low - margin, high: high + margin } : { low: -1, high: 1 };
}

/** Clears a canvas, and returns its context in the page's pixels. */
function blank(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
  const [across, down] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = `12px ${getComputedStyle(canvas).fontFamily}`;
  pen.lineJoin = "round";
  return pen;
}

function write(pen, text, x, y, align = "center", colour = FAINT) {
  Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: colour });
  pen.fillText(text, x, y);
}

/** Draws a line through pairs of pixels, with a gap at any that is not finite. */
function stroke(pen, pixels, colour, width = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  let joined = false;
  for (const [x, y] of pixels) {
    const finite = Number.isFinite(x + y);
    if (finite) pen[joined ? "lineTo" : "moveTo"](x, y);
    joined = finite;
  }
  pen.stroke();
}

function dot(pen, [x, y]) {
  Object.assign(pen, { fillStyle: "white", strokeStyle: INK, lineWidth: 1.5 });
  pen.beginPath();
  pen.arc(x, y, 4, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

/** Room for the labels of a vertical scale. It changes seldom, so that the picture keeps still. */
function labelWidth(range) {
  return 7 * Math.max(5, ...ticks(range, 10).map((value) => spell(value, 12).length)) + 10;
}

/** A rectangle of pixels. `x` and `y` are ranges, each with a name. */
class Axes {
  constructor(left, top, width, height, x, y) {
    Object.assign(this, { left, top, width, height, x, y, bottom: top + height });
  }

  pixel(x, y) {
    return [
      this.left + this.width * shareOf(this.x, x),
      this.bottom - this.height * shareOf(this.y, y),
    ];
  }

  place(across, down) {
    return [
      valueAt(this.x, (across - this.left) / this.width),
      valueAt(this.y, (this.bottom - down) / this.height),
    ];
  }

  draw(pen, { grid = true, below = true } = {}) {
    const { left, top, bottom, x, y } = this, right = left + this.width;
    const crisp = (pixel) => Math.round(pixel) + 0.5;
    for (const value of ticks(x, Math.floor(this.width / (labelWidth(x) + 14)))) {
      const at = crisp(this.pixel(value, y.low)[0]);
      if (grid) stroke(pen, [[at, top], [at, bottom]], GRID);
      stroke(pen, [[at, bottom], [at, bottom + 4]], FAINT);
      if (below) write(pen, spell(value, 12), at, bottom + 14);
    }
    for (const value of ticks(y, Math.min(10, Math.floor(this.height / 30)))) {
      const at = crisp(this.pixel(x.low, value)[1]);
      if (grid) stroke(pen, [[left, at], [right, at]], GRID);
      stroke(pen, [[left - 4, at], [left, at]], FAINT);
      write(pen, spell(value, 12), left - 7, at, "right");
    }
    stroke(pen, [[left - 0.5, top], [left - 0.5, crisp(bottom)], [right, crisp(bottom)]], FAINT);
    if (below) write(pen, x.name, (left + right) / 2, bottom + 30, "center", INK);
    write(pen, y.name, left - 4, top - 13, "left", INK);
  }

  clipped(pen, draw) {
    pen.save();
    pen.beginPath();
    pen.rect(this.left - 6, this.top - 6, this.width + 12, this.height + 12);
    pen.clip();
    draw();
    pen.restore();
  }
}
