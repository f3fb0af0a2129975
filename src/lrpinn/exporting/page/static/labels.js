// The names of the materials, written on a picture.

// A map's labels are placed on a grid of about this many cells.
const LABEL_CELLS = 60e3;

/** For each label on a map, the place deepest inside it and its depth, as shares of the map. */
function deepestPlaces({ columns, rows, materials, labels }) {
  const step = Math.ceil(Math.sqrt((columns * rows) / LABEL_CELLS));
  const wide = Math.ceil(columns / step), tall = Math.ceil(rows / step);
  const kinds = new Int16Array(wide * tall), depths = new Float32Array(wide * tall);
  kinds.forEach((_, n) => {
    const pixel = step * (Math.floor(n / wide) * columns + (n % wide));
    kinds[n] = materials[pixel] ? labels[pixel] : -1;
  });
  // Steps up and down count double, since a word is wider than it is tall.
  const reach = (n, way) => {
    const x = (n % wide) + way, beside = x >= 0 && x < wide && kinds[n + way] === kinds[n];
    const over = kinds[n + way * wide] === kinds[n];
    return Math.min(beside ? depths[n + way] + 1 : 1, over ? depths[n + way * wide] + 2 : 1);
  };
  for (let n = 0; n < kinds.length; n++) depths[n] = reach(n, -1);
  const best = new Map();
  for (let n = kinds.length - 1; n >= 0; n--) {
    depths[n] = Math.min(depths[n], reach(n, 1));
    const x = ((n % wide) + 0.5) / wide, y = (Math.floor(n / wide) + 0.5) / tall;
    // Of equal depths, the one nearest to this wins. The marked point starts in the middle.
    const merit = depths[n] - Math.hypot(x - 0.3, y - 0.3);
    if (kinds[n] >= 0 && !(best.get(kinds[n])?.merit > merit)) best.set(kinds[n], { x, y, merit });
  }
  return [...best].map(([label, { x, y, merit }]) => ({ label, x, y, depth: merit / (2 * tall) }))
    .sort((a, b) => b.depth - a.depth);
}

/** The stretches of one material along a line of points, as shares of its length. */
function stretchesOf(materials, labels) {
  const found = [], last = materials.length - 1;
  materials.forEach((material, n) => {
    if (n && material === materials[n - 1]) found.at(-1).high = Math.min(n + 0.5, last) / last;
    else found.push({ material, label: labels[n], low: Math.max(n - 0.5, 0) / last, high: n / last });
  });
  return found.filter(({ material }) => material);
}

/** Writes each text on a pale tag. One that would hide its place, or another tag, points to it. */
function writeTags(pen, axes, tags) {
  const taken = [];
  for (const { text, across, down, isThin } of tags) {
    const half = pen.measureText(text).width / 2 + 4;
    const x = clamp(across, axes.left + half, Math.max(axes.left + axes.width - half, axes.left + half));
    const way = down > 60 ? -1 : 1;
    let y = down + (isThin ? 18 * way : 0);
    while (taken.some((one) => Math.abs(one.x - x) < one.half + half && Math.abs(one.y - y) < 17)) y += 6 * way;
    taken.push({ x, y, half });
    if (Math.abs(y - down) > 8) stroke(pen, [[across, down], [across, y - 8 * way]], INK);
    pen.fillStyle = "#ffffffd0";
    pen.beginPath();
    pen.roundRect(x - half, y - 8, 2 * half, 16, 4);
    pen.fill();
    write(pen, text, x, y, "center", INK);
  }
}
