// A field over two coordinates, on its true shape.
//
// The region's test is cheap, and runs at every pixel. The network is dear: it runs at the nodes
// of a coarser grid, and only inside the region. Generators yield wherever the work may pause.

const POINTS_AT_ONCE = 512;
// A plane that is more slender than this is stretched to fit.
const MOST_SLENDER = 25;
// What lies below or above a held scale has a colour that the scale lacks. A draft and a fine
// picture see different points, so a value must pass the scale by a share of it.
const BEYOND = [[200, 200, 200, 255], [214, 39, 40, 255]], LEEWAY = 0.005;

/** Whether a range passes below a scale, and whether above. */
function passes({ low, high }, scale) {
  return [shareOf(scale, low) < -LEEWAY, shareOf(scale, high) > 1 + LEEWAY];
}

/** Returns each pixel's material, label and value, in rows from the top. */
function* sampleMap(family, { axes, point, box, fields: [field] }, columns, rows, budget) {
  const xs = sequence(columns, (i) => valueAt(box[axes[0]], (i + 0.5) / columns));
  const ys = sequence(rows, (j) => valueAt(box[axes[1]], 1 - (j + 0.5) / rows));
  const placed = (x, y) => Object.assign([...point], { [axes[0]]: x, [axes[1]]: y });
  const materials = new Float64Array(columns * rows), labels = new Uint16Array(columns * rows);
  const line = Float64Array.from(xs);
  for (let j = 0; j < rows; j++) {
    const found = family.materials(placed(line, ys[j]), columns);
    materials.set(found[0], j * columns);
    labels.set(found[1], j * columns);
    yield;
  }
  let filled = 0;
  for (let n = 0; n < materials.length; n += 7) if (materials[n]) filled += 7;
  const spacing = Math.max(2, Math.sqrt(filled / budget));
  const knots = (count) => {
    const cells = clamp(Math.round(count / spacing), Math.min(8, count - 1), count - 1);
    return sequence(cells + 1, (n) => Math.round((n * (count - 1)) / cells));
  };
  const grid = { across: knots(columns), down: knots(rows), columns, materials };
  const pixels = nodePixels(grid), nodes = new Float64Array(pixels.length).fill(NaN);
  const wanted = [...pixels.keys()].filter((node) => pixels[node] >= 0);
  for (let first = 0; first < wanted.length; first += POINTS_AT_ONCE) {
    yield;
    const some = wanted.slice(first, first + POINTS_AT_ONCE);
    const x = Float64Array.from(some, (node) => xs[pixels[node] % columns]);
    const y = Float64Array.from(some, (node) => ys[Math.floor(pixels[node] / columns)]);
    family.inside(placed(x, y), some.length)[field].forEach((value, n) => { nodes[some[n]] = value; });
  }
  return { columns, rows, materials, labels, nodes, values: interpolated(grid, nodes) };
}

function eachCell({ across, down }, visit) {
  for (let j = 0; j + 1 < down.length; j++) {
    for (let i = 0; i + 1 < across.length; i++) {
      visit(j * across.length + i, across[i], across[i + 1], down[j], down[j + 1]);
    }
  }
}

/** The pixel that stands for each node: its own, the nearest that is inside, or -1. */
function nodePixels(grid) {
  const { across, down, columns, materials } = grid;
  const pixels = new Int32Array(across.length * down.length).fill(-1);
  const gaps = new Float32Array(pixels.length).fill(Infinity);
  const offer = (node, pixel, gap) => {
    if (gap < gaps[node]) [gaps[node], pixels[node]] = [gap, pixel];
  };
  down.forEach((y, j) => across.forEach((x, i) => {
    if (materials[y * columns + x]) offer(j * across.length + i, y * columns + x, 0);
  }));
  eachCell(grid, (node, x0, x1, y0, y1) => {
    const below = node + across.length;
    if (gaps[node] + gaps[node + 1] + gaps[below] + gaps[below + 1] === 0) return;
    for (let y = y0; y <= y1; y++) {
      for (let x = x0, pixel = y * columns + x0; x <= x1; x++, pixel++) {
        if (!materials[pixel]) continue;
        const left = (x - x0) * (x - x0), right = (x - x1) * (x - x1);
        const up = (y - y0) * (y - y0), low = (y - y1) * (y - y1);
        offer(node, pixel, left + up);
        offer(node + 1, pixel, right + up);
        offer(below, pixel, left + low);
        offer(below + 1, pixel, right + low);
      }
    }
  });
  return pixels;
}

function interpolated(grid, nodes) {
  const values = new Float64Array(grid.materials.length), columns = grid.columns;
  eachCell(grid, (node, x0, x1, y0, y1) => {
    const below = node + grid.across.length;
    for (let y = y0; y <= y1; y++) {
      const share = (y - y0) / (y1 - y0);
      const left = nodes[node] + share * (nodes[below] - nodes[node]);
      const right = nodes[node + 1] + share * (nodes[below + 1] - nodes[node + 1]);
      const slope = (right - left) / (x1 - x0);
      for (let x = x0; x <= x1; x++) values[y * columns + x] = left + slope * (x - x0);
    }
  });
  return values;
}

/** Colours a map. Edges of the region and between materials are dark; contours are pale. */
function painted({ columns, rows, materials, values }, range, colours, contours) {
  const image = new ImageData(columns, rows), words = new Uint32Array(image.data.buffer);
  const all = [...colours, ...BEYOND.flat()], under = -256 * LEEWAY, over = 256 * (1 + LEEWAY);
  const mixed = (keep, add) =>
    new Uint32Array(Uint8Array.from(all, (c, n) => (n % 4 < 3 ? c * keep + add : c)).buffer);
  const plain = mixed(1, 0), edge = mixed(0.3, 10), pale = mixed(0.55, 115);
  const low = range.low, scale = 256 / (range.high - low);
  const [level, next] = ticks(range, 12), perBand = 1 / (next - level);
  const band = (pixel) => Math.floor((values[pixel] - level) * perBand);
  for (let y = 0, pixel = 0; y < rows; y++) {
    const step = y + 1 < rows ? columns : 0, back = y ? columns : 0;
    for (let x = 0; x < columns; x++, pixel++) {
      const material = materials[pixel], place = (values[pixel] - low) * scale;
      if (!material || Number.isNaN(place)) continue;
      const right = x + 1 < columns ? pixel + 1 : pixel, below = pixel + step;
      let palette = plain;
      if (materials[right] !== material || materials[below] !== material
        || materials[x ? pixel - 1 : pixel] !== material || materials[pixel - back] !== material) {
        palette = edge;
      } else if (contours && (band(pixel) !== band(right) || band(pixel) !== band(below))) {
        palette = pale;
      }
      words[pixel] = palette[place < under ? 256 : place > over ? 257 : clamp(place, 0, 255) | 0];
    }
  }
  return image;
}

const sheet = document.createElement("canvas");

function drawImage(pen, image, left, top, width, height) {
  [sheet.width, sheet.height] = [image.width, image.height];
  sheet.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(sheet, left, top, width, height);
}

/** The range to draw along an axis: the whole family's, so that a box is seen to grow. */
function windowOf(family, box, axis) {
  const { name, low, high, narrowest } = family.coordinates[axis];
  const steady = narrowest > 0.25 * (high - low);
  return { name: family.axisName(name), ...(steady ? including([low, high], box[axis]) : box[axis]) };
}

function mapAxes(canvas, family, { axes, box }, barWidth) {
  const [x, y] = axes.map((axis) => windowOf(family, box, axis)), left = labelWidth(y);
  const room = [canvas.clientWidth - left - barWidth, canvas.clientHeight - 64];
  const aspect = (x.high - x.low) / (y.high - y.low);
  let [width, height] = room;
  if (!axes.includes(family.time)) {
    const isSlender = Math.max(aspect, 1 / aspect) > MOST_SLENDER;
    if (isSlender || !family.shareUnit(axes)) x.name += ", not to scale";
    else [width, height] = [Math.min(width, height * aspect), Math.min(height, width / aspect)];
  }
  const corner = [left + (room[0] - width) / 2, 24 + (room[1] - height) / 2];
  return new Axes(...[...corner, width, height].map(Math.round), x, y);
}

function drawColourBar(pen, axes, range, name, colours, passed) {
  const whole = Math.max(axes.height, 150), left = axes.left + axes.width + 14;
  const highest = axes.top + (axes.height - whole) / 2;
  const top = highest + 12 * passed[1], height = whole - 12 * (passed[0] + passed[1]);
  [[top + height, 12], [top, -12]].forEach(([base, tip], end) => {
    if (!passed[end]) return;
    pen.fillStyle = `rgb(${BEYOND[end].slice(0, 3)})`;
    pen.fill(new Path2D(`M${left} ${base}h12l-6 ${tip}z`));
  });
  const upright = sequence(256, (n) => colours.slice(4 * (255 - n), 4 * (256 - n))).flat();
  drawImage(pen, new ImageData(Uint8ClampedArray.from(upright), 1), left, top, 12, height);
  for (const value of ticks(range, Math.min(10, Math.floor(height / 30)))) {
    const at = Math.round(top + height * (1 - shareOf(range, value))) + 0.5;
    stroke(pen, [[left + 12, at], [left + 16, at]], FAINT);
    write(pen, spell(value, 12), left + 19, at, "left");
  }
  const room = pen.canvas.clientWidth - pen.measureText(name).width;
  write(pen, name, Math.min(left, room), highest - 13, "left", INK);
}

/** Samples a map, and returns what draws it. That returns the axes. */
function* mapPicture(canvas, family, view, scaleFor, { pixels, points, fine }) {
  const { axes: [across, up], box, fields: [field] } = view;
  const axes = mapAxes(canvas, family, view, 26 + labelWidth(padded(scaleFor(field, []))));
  const [left, top] = axes.pixel(box[across].low, box[up].high);
  const [right, bottom] = axes.pixel(box[across].high, box[up].low);
  const size = [right - left, bottom - top];
  const density = Math.min(2, Math.sqrt(pixels / (size[0] * size[1])));
  const [columns, rows] = size.map((length) => Math.max(2, Math.round(length * density)));
  const map = yield* sampleMap(family, view, columns, rows, points);
  const range = padded(scaleFor(field, map.nodes));
  yield;
  const image = painted(map, range, family.colours, fine);
  const tags = (family.materialNames.length ? deepestPlaces(map) : []).map(({ label, x, y, depth }) => ({
    text: family.materialNames[label],
    across: left + x * size[0],
    down: top + y * size[1],
    isThin: depth * size[1] < 5,
  }));
  const name = family.axisName(family.fields[field]), passed = passes(including(map.nodes), range);
  return (point) => {
    const pen = blank(canvas);
    drawImage(pen, image, left, top, ...size);
    axes.draw(pen, { grid: false });
    drawColourBar(pen, axes, range, name, family.colours, passed);
    writeTags(pen, axes, tags);
    dot(pen, axes.pixel(point[across], point[up]));
    return axes;
  };
}
