// The fields along one coordinate, one above another.

// Fainter curves show the solution at these shares of its time.
const OTHER_TIMES = [0, 0.25, 0.5, 0.75, 1];

/** Samples the curves, and returns what draws them. That returns the last one's axes. */
function* curvesPicture(canvas, family, { axes: [axis], point, box, fields, ownScale }, scaleFor, { points }) {
  const count = Math.round(clamp(points / 6, 100, 1200)), places = spaced(box[axis], count);
  const line = Object.assign([...point], { [axis]: places });
  const along = (changes) => family.values(Object.assign([...line], changes), count);
  const curves = along({}), others = [];
  const stretches = family.materialNames.length ? stretchesOf(...family.materials(line, count)) : [];
  for (const share of family.time === null || family.time === axis || ownScale ? [] : OTHER_TIMES) {
    yield;
    others.push(along({ [family.time]: valueAt(box[family.time], share) }));
  }
  const ranges = fields.map((field) => {
    const shown = [curves, ...others].flatMap((rows) => [...rows[field]]);
    return { name: family.axisName(family.fields[field]), ...padded(scaleFor(field, shown), 0.05) };
  });
  const left = Math.max(...ranges.map(labelWidth)), x = windowOf(family, box, axis);
  const width = canvas.clientWidth - left - 18, pitch = (canvas.clientHeight - 40) / ranges.length;
  return (marked) => {
    const pen = blank(canvas), values = family.values(marked, 1);
    const panels = ranges.map((y, panel) => {
      const field = fields[panel], axes = new Axes(left, 26 + panel * pitch, width, pitch - 26, x, y);
      const pixels = (curve) => places.map((place, n) => axes.pixel(place, curve[n]));
      const across = (share) => axes.pixel(valueAt(box[axis], share), 0)[0];
      pen.fillStyle = "#5a657514";
      stretches.forEach(({ low, high }, n) => {
        if (n % 2) pen.fillRect(across(low), axes.top, across(high) - across(low), axes.height);
      });
      axes.draw(pen, { below: panel === ranges.length - 1 });
      axes.clipped(pen, () => {
        for (const other of others) stroke(pen, pixels(other[field]), "#b9c9dc");
        stroke(pen, pixels(curves[field]), ACCENT, 2.5);
        dot(pen, axes.pixel(marked[axis], values[field][0]));
      });
      const tag = ({ label, low, high }) =>
        ({ text: family.materialNames[label], across: across((low + high) / 2), down: axes.top + 8 });
      const firsts = stretches.filter((one, n) => stretches.findIndex(({ label }) => label === one.label) === n);
      if (!panel) writeTags(pen, axes, firsts.map(tag));
      return axes;
    });
    if (others.length) {
      const note = `faint: ${OTHER_TIMES.length} evenly spaced times`;
      write(pen, note, left + width, 13, "right");
    }
    return panels.at(-1);
  };
}
