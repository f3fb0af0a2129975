// Joins the controls, the address and the pictures.

const PLAY_TIME = 6000, OUTSIDE = "outside the region";
// With more fields than this, curves are drawn one at a time, as maps are.
const MOST_CURVES = 4;

/** The sets of axes that can be drawn, with the most natural first. */
function viewsOf({ coordinates, time }) {
  const all = [...coordinates.keys()], space = all.filter((axis) => axis !== time);
  const planes = space.flatMap((a, n) => space.slice(n + 1).map((b) => [a, b]));
  const inTime = time === null ? [] : space.map((axis) => [axis, time]);
  return [...planes, ...space.map((axis) => [axis]), ...inTime, ...(time === null ? [] : [[time]])];
}

class Page {
  constructor(family) {
    this.family = family;
    this.figure = new Figure(byId("figure"), family, () => this.annotate());
    this.views = viewsOf(family);
    this.address = new Address(this);
    const changed = (notice, place) => this.changed(notice, place);
    this.parameters = family.parameters.map((range) => new Control(family, range.name, range, changed));
    const box = family.boxAt(this.parameters.map(({ value }) => value));
    this.coordinates = family.coordinates.map(({ name }, n) => new Control(family, name, box[n], changed));
    for (const control of this.coordinates) {
      control.button = element("button", { onclick: () => this.play(control) }, "Play");
      control.slider.onpointerdown = control.box.onfocus = () => this.play(null);
      control.row.append(control.button);
    }
    byId("parameters").append(...this.parameters.map(({ row }) => row));
    this.fillMenus();
    this.listen();
    showProblem(family);
    this.readAddress();
  }

  fillMenus() {
    const { fields, outputs, parameters, coordinates } = this.family;
    const label = (axes) =>
      `${axes.length > 1 ? "map of" : "along"} ${axes.map((axis) => coordinates[axis].name).join(", ")}`;
    const menus = { field: fields, axes: this.views.map(label), output: outputs, against: namesOf(parameters) };
    this.menus = Object.entries(menus).map(([id, labels]) => {
      fillMenu(byId(id), labels);
      byId(id).onchange = () => this.changed();
      return byId(id);
    });
    byId("axes").parentElement.hidden = this.views.length < 2;
    byId("results").hidden = !outputs.length;
    for (const part of [byId("trend"), byId("output"), byId("against").parentElement]) {
      part.hidden = !parameters.length;
    }
    if (!parameters.length) setText(byId("parameters"), "None.");
  }

  listen() {
    const { figure, family } = this, canvas = figure.canvas;
    byId("hold").onchange = ({ target }) => {
      this.update();
      figure.hold(target.checked);
      this.changed();
    };
    byId("own").onchange = () => {
      figure.hold((byId("hold").checked = false));
      this.changed();
    };
    this.saveOn(byId("save-values"), () => saveValues(family, figure.view));
    this.saveOn(byId("save-outputs"), () => saveOutputs(family, byId("against").selectedIndex));
    const follow = (pointer) => {
      this.pointer = pointer;
      this.annotate();
    };
    // A finger cannot hover, so the label stays where it tapped until it touches something else.
    const isFinger = ({ pointerType }) => pointerType === "touch";
    canvas.onpointermove = (event) => isFinger(event) || follow(event);
    canvas.onpointerleave = (event) => isFinger(event) || follow(null);
    addEventListener("pointerdown", (event) => {
      this.touching = isFinger(event);
      if (this.touching) follow(null);
    });
    canvas.onclick = (event) => {
      const point = figure.pointAt(event);
      if (point) for (const axis of this.axes) this.coordinates[axis].set(point[axis]);
      this.pointer = event;
      this.changed();
    };
    addEventListener("scroll", () => (this.touching ? follow(null) : this.annotate()));
    addEventListener("hashchange", () => this.readAddress());
    addEventListener("resize", () => this.schedule());
  }

  /** A file holds what has been typed, even if Enter has not been pressed. */
  saveOn(button, save) {
    // Leaving a box could bring a message that moves the button from under the pointer.
    button.onmousedown = (event) => event.preventDefault();
    button.onclick = () => {
      for (const control of [...this.parameters, ...this.coordinates]) {
        const fault = control.commit();
        if (fault) return notify(`${fault} Nothing was saved.`, control.row);
      }
      this.update();
      return save();
    };
  }

  /** Puts the marked point in the middle of the box, or near it if that is not in the region. */
  centrePoint() {
    const { family, coordinates } = this;
    family.setMu(this.fitCoordinates().mu);
    for (const control of coordinates) control.setShare(0.5);
    const isInside = () => family.materials(coordinates.map(({ value }) => value), 1)[0][0];
    for (let n = 1; n < 500 && !isInside(); n++) {
      const reach = Math.min(0.48, 0.1 * Math.sqrt(n));
      coordinates.forEach((control, axis) => {
        const moves = this.views[0].includes(axis) || (n > 250 && axis !== family.time);
        if (moves) control.setShare(0.5 + reach * Math.sin(n * (2.4 + 1.7 * axis)));
      });
    }
  }

  fitCoordinates() {
    const mu = this.parameters.map(({ value }) => value), box = this.family.boxAt(mu);
    this.coordinates.forEach((control, axis) => control.setRange(box[axis]));
    return { mu, box };
  }

  readAddress() {
    this.setPlaying(null);
    notify(this.address.read());
    this.schedule();
  }

  changed(notice = "", place = null) {
    notify(notice, place);
    this.address.writeSoon();
    this.schedule();
  }

  schedule() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      this.update();
    });
  }

  /** Starts a coordinate running, or stops it. */
  play(control) {
    if (!control && !this.playing) return;
    this.setPlaying(control === this.playing ? null : control);
    this.changed();
  }

  setPlaying(control) {
    this.playing = control;
    this.started = performance.now() - (control ? shareOf(control.range, control.value) % 1 : 0) * PLAY_TIME;
    for (const one of this.coordinates) setText(one.button, one === control ? "Pause" : "Play");
  }

  update() {
    const { family, coordinates } = this, axes = this.views[byId("axes").selectedIndex];
    if (axes !== this.axes) this.arrange(axes);
    const { mu, box } = this.fitCoordinates();
    if (this.playing) {
      this.playing.setShare(((performance.now() - this.started) / PLAY_TIME) % 1);
      this.schedule();
    }
    const point = coordinates.map(({ value }) => value);
    const fields = byId("field").parentElement.hidden ? [...family.fields.keys()] : [byId("field").selectedIndex];
    family.setMu(mu);
    this.figure.show({ axes, point, box, fields, ownScale: byId("own").checked });
    const shown = fields.map((field) => family.fields[field]);
    this.figure.canvas.setAttribute("aria-label", `${shown.join(", ")}, ${byId("axes").value}`);
    const described = shown.filter((name) => family.about(name));
    setText(byId("caption"), described.map((name) => `${name}: ${family.about(name)}`).join(" · "));
    this.showPoint(point);
    this.annotate();
    const report = family.reportAt(mu);
    showAccuracy(family, report.error);
    showOutputs(family, report);
    this.showTrend(mu);
  }

  /** A curve that is slow to compute waits until the sliders rest. */
  showTrend(mu) {
    const canvas = byId("trend"), [output, against] = ["output", "against"].map((id) => byId(id).selectedIndex);
    const key = JSON.stringify([mu, output, against, canvas.clientWidth]);
    if (output < 0 || against < 0 || key === this.trendKey) return;
    this.trendKey = key;
    const draw = () => {
      const start = performance.now();
      drawTrend(canvas, this.family, output, against);
      this.trendIsSlow = performance.now() - start > DRAFT_TIME;
    };
    clearTimeout(this.trendTimer);
    if (this.trendIsSlow) this.trendTimer = setTimeout(draw, REST);
    else draw();
  }

  /** The coordinates in view place the marked point. The others choose the slice. */
  arrange(axes) {
    this.axes = axes;
    this.play(null);
    this.coordinates.forEach(({ row, button }, axis) => {
      button.hidden = axes.includes(axis);
      byId(button.hidden ? "probe" : "slices").append(row);
    });
    byId("field").parentElement.hidden = this.family.fields.length <= (axes.length > 1 ? 1 : MOST_CURVES);
    byId("own").parentElement.hidden = axes.length === this.coordinates.length;
  }

  /** Where a point is, and each field's value there. Outside the region it has none. */
  readingAt(point) {
    const { family, coordinates } = this, material = family.materialAt(point);
    const place = coordinates.map((control, axis) => `${control.name} = ${control.spelt(point[axis])}`);
    const values = family.values(point, 1).map(([value]) => value);
    const spelt = family.fields.map((name, n) => `${name} = ${family.withUnit(name, spell(values[n], 7))}`)
      .filter((_, n) => values.length <= MOST_CURVES || this.figure.view.fields.includes(n));
    return {
      values,
      place: place.join(", ") + (material ? ` (${material})` : ""),
      fields: values.every(Number.isNaN) ? [] : spelt,
    };
  }

  showPoint(point) {
    const { family } = this, { place, values, fields } = this.readingAt(point);
    byId("reading").replaceChildren(
      element("span", {}, `At ${place}:`), " ", element("b", {}, fields.join(", ") || OUTSIDE));
    fillTable(byId("values"), family, family.fields.map((name, n) =>
      [name, fields.length ? family.withUnit(name, spell(values[n], 7)) : OUTSIDE]));
    const moved = this.coordinates.filter(({ value, wanted }) => spell(value, 9) !== spell(wanted, 9));
    setText(byId("moved"), moved.map((control) =>
      `${control.name} has moved with the edge, from ${control.spelt(control.wanted)} to ${control.spelt()}.`).join(" "));
  }

  /** What goes with the picture as it now is: the pointer's label, and any word on the scale. */
  annotate() {
    const { family, figure, pointer } = this, tip = byId("hover");
    if (!figure.view) return;
    setText(byId("beyond"), figure.beyond().map(([field, { low, high }]) => {
      const name = family.fields[field], range = family.withUnit(name, `${spell(low, 4)} to ${spell(high, 4)}`);
      const sign = this.axes.length > 1 ? "Red is above it, and grey below." : "Its curve is cut off.";
      return `${name} runs from ${range}, beyond the held scale. ${sign}`;
    }).join(" "));

    const point = pointer && figure.pointAt(pointer), reading = point && this.readingAt(point);
    tip.hidden = !reading || !(reading.fields.length || this.touching);
    if (tip.hidden) return;
    setText(tip, `${reading.place}\n${reading.fields.join("\n") || OUTSIDE}`);
    const frame = figure.canvas.getBoundingClientRect(), { clientX, clientY } = pointer;
    // A finger covers what is below it.
    const above = clientY - 18 - tip.offsetHeight, below = clientY + 18;
    const goesAbove = above > 0 && (this.touching || below + tip.offsetHeight > innerHeight);
    tip.style.left = `${clamp(clientX - frame.left + 14, 0, frame.width - tip.offsetWidth - 1)}px`;
    tip.style.top = `${(goesAbove ? above : below) - frame.top}px`;
  }
}

try {
  const packed = new Blob([bytesOf(byId("data").textContent)]).stream();
  const data = await new Response(packed.pipeThrough(new DecompressionStream("gzip"))).json();
  new Page(new Family(data));
  document.querySelector("main").hidden = false;
  byId("failure").hidden = true;
} catch (error) {
  byId("failure").append(` It could not start: ${error.message}`);
  throw error;
}
