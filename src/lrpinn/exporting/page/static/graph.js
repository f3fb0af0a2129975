// Runs the graphs of exporting/graph.py, in float64.
//
// What depends on μ alone is computed once for each μ. The rest runs on blocks of points, and
// holds a row of BLOCK numbers for each of its entries.

const BY_POINT = 2;
const BLOCK = 64;

const call = (name) => (...operands) => `Math.${name}(${operands})`;
const infix = (sign) => (a, b) => `${a} ${sign} ${b}`;
const test = (sign) => (a, b) => `${a} ${sign} ${b} ? 1 : 0`;
const FUNCTIONS = ["pow", "min", "max", "abs", "floor", "exp", "log", "sqrt", "sin", "cos", "tanh"];
const ON_EACH = {
  ...Object.fromEntries(FUNCTIONS.map((name) => [name, call(name)])),
  add: infix("+"), sub: infix("-"), mul: infix("*"), div: infix("/"),
  lt: test("<"), le: test("<="), gt: test(">"), ge: test(">="), eq: test("==="),
  neg: (a) => `-${a}`,
  not: (a) => `1 - ${a}`,
  cast: (a) => a,
  where: (which, a, b) => `${which} !== 0 ? ${a} : ${b}`,
};

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return bytes;
}

class Program {
  constructor(encoded) {
    const nodes = encoded.map(([operation, inputs, size, varies, itemSize, base64]) => {
      const stored = new (itemSize === 4 ? Float32Array : Float64Array)(bytesOf(base64).buffer);
      const lanes = varies & BY_POINT ? BLOCK : 1;
      return { operation, inputs, size, lanes, data: Float64Array.from(stored), users: [] };
    });
    for (const node of nodes) {
      node.inputs = node.inputs.map((number) => nodes[number]);
      for (const input of node.inputs) input.users.push(node);
    }
    gatherLoops(nodes);
    const stored = nodes.filter((node) => node.loop === node);
    for (const node of stored) {
      const isConstant = node.operation === "constant";
      node.values = isConstant ? node.data : new Float64Array(node.size * node.lanes);
    }
    const computed = stored.filter((node) => node.inputs.length);
    this.forMu = computed.filter((node) => node.lanes === 1).map(stepFor);
    this.forBlock = computed.filter((node) => node.lanes > 1).map(stepFor);
    this.mu = nodes.find((node) => node.operation === "mu");
    this.point = nodes.find((node) => node.operation === "point");
    this.result = nodes.at(-1);
  }

  /** Returns the result, which is whole only if it depends on no point. */
  setMu(mu) {
    this.mu?.values.set(mu);
    for (const step of this.forMu) step();
    return this.result.values;
  }

  /** Each coordinate is a number or an array of `count`. Returns an array for each entry. */
  at(coordinates, count) {
    const { size, lanes, values } = this.result;
    const found = Array.from({ length: size }, (_, n) => new Float64Array(count).fill(values[n]));
    for (let first = 0; lanes > 1 && first < count; first += BLOCK) {
      const used = Math.min(BLOCK, count - first), point = this.point.values;
      coordinates.forEach((given, axis) => {
        if (typeof given === "number") point.fill(given, axis * BLOCK, (axis + 1) * BLOCK);
        else for (let p = 0; p < used; p++) point[axis * BLOCK + p] = given[first + p];
      });
      for (const step of this.forBlock) step();
      found.forEach((row, n) => {
        for (let p = 0; p < used; p++) row[first + p] = values[n * BLOCK + p];
      });
    }
    return found;
  }
}

/** An operation on each entry joins the loop of its users, if they all share one. */
function gatherLoops(nodes) {
  for (const node of [...nodes].reverse()) {
    const loop = node.users[0]?.loop;
    const joins = loop && node.operation in ON_EACH && loop.operation in ON_EACH
      && loop.size === node.size && loop.lanes === node.lanes
      && node.users.every((user) => user.loop === loop);
    node.loop = joins ? loop : node;
    (node.loop.members ??= []).unshift(node);
  }
}

function stepFor(node) {
  if (node.operation in ON_EACH) return loopFor(node);
  const { inputs, lanes, values, data } = node, [first, second] = inputs;
  const copy = (from, source, target, rows) => {
    if (from.lanes === lanes) {
      const start = source * lanes, shift = target * lanes - start, given = from.values;
      for (let p = start; p < start + rows * lanes; p++) values[p + shift] = given[p];
    } else {
      for (let n = 0; n < rows; n++) {
        values.fill(from.values[source + n], (target + n) * lanes, (target + n + 1) * lanes);
      }
    }
  };
  switch (node.operation) {
    case "join":
      return () => inputs.reduce((at, input) => (copy(input, 0, at, input.size), at + input.size), 0);
    case "take": {
      const places = Int32Array.from(data);
      return () => { for (let n = 0; n < places.length; n++) copy(first, places[n], n, 1); };
    }
    case "lookup": {
      const table = first.values, places = second.values;
      return () => { for (let n = 0; n < places.length; n++) values[n] = table[places[n] | 0]; };
    }
    case "matmul": {
      const [rows, length, columns] = Int32Array.from(data);
      if (first.lanes === 1 && lanes > 1 && columns === 1) {
        return () => matrixTimesBlock(first.values, second.values, values, rows, length);
      }
      return () => product(first, second, node, rows, length, columns);
    }
  }
  throw new Error(`unknown operation ${node.operation}`);
}

/** Compiles a node, and those that joined its loop. No text of the problem's goes into the code. */
function loopFor(last) {
  const names = new Map(), arrays = [], perRow = [], perPoint = [];
  const define = (node, lines, value) => {
    names.set(node, `v${names.size}`);
    lines.push(`const ${names.get(node)} = ${value};`);
  };
  for (const node of last.members) {
    for (const input of node.inputs) {
      if (names.has(input)) continue;
      const array = `a${arrays.length}`, row = input.size > 1 ? "n" : "0";
      if (input.operation === "constant" && input.size === 1) {
        names.set(input, `(${input.data[0]})`);
        continue;
      }
      arrays.push(input.values);
      if (input.lanes === 1) define(input, perRow, `${array}[${row}]`);
      else define(input, perPoint, `${array}[${row} * ${BLOCK} + p]`);
    }
    define(node, perPoint, ON_EACH[node.operation](...node.inputs.map((one) => names.get(one))));
  }
  return new Function("arrays", "out", `
    const [${arrays.map((_, n) => `a${n}`)}] = arrays;
    return () => {
      for (let n = 0; n < ${last.size}; n++) {
        ${perRow.join("\n")}
        for (let p = 0; p < ${last.lanes}; p++) {
          ${perPoint.join("\n")}
          out[n * ${last.lanes} + p] = ${names.get(last)};
        }
      }
    };`)(arrays, last.values);
}

function product(left, right, result, rows, length, columns) {
  const a = left.values, b = right.values, out = result.values;
  const leftLanes = left.lanes, lanes = right.lanes;
  for (let i = 0; i < rows; i++) {
    for (let j = 0; j < columns; j++) {
      for (let p = 0; p < lanes; p++) {
        let sum = 0, s = i * length * leftLanes + (p % leftLanes), t = j * length * lanes + p;
        for (let k = 0; k < length; k++, s += leftLanes, t += lanes) sum += a[s] * b[t];
        out[(i * columns + j) * lanes + p] = sum;
      }
    }
  }
}

/** Most of the time goes here. Two rows by four points fit in the processor's registers. */
function matrixTimesBlock(matrix, block, out, rows, length) {
  for (let i = 0; i < rows; i += 2) {
    const j = Math.min(i + 1, rows - 1), upper = i * length, lower = j * length;
    for (let p = 0; p < BLOCK; p += 4) {
      let u0 = 0, u1 = 0, u2 = 0, u3 = 0, l0 = 0, l1 = 0, l2 = 0, l3 = 0;
      for (let k = 0, t = p; k < length; k++, t += BLOCK) {
        const u = matrix[upper + k], l = matrix[lower + k];
        const b0 = block[t], b1 = block[t + 1], b2 = block[t + 2], b3 = block[t + 3];
        u0 += u * b0; u1 += u * b1; u2 += u * b2; u3 += u * b3;
        l0 += l * b0; l1 += l * b1; l2 += l * b2; l3 += l * b3;
      }
      const s = i * BLOCK + p, t = j * BLOCK + p;
      out[s] = u0; out[s + 1] = u1; out[s + 2] = u2; out[s + 3] = u3;
      out[t] = l0; out[t + 1] = l1; out[t + 2] = l2; out[t + 3] = l3;
    }
  }
}
