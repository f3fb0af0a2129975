// Joins the controls, the address and the pictures.

const PLAY_TIME = 6000, ADDRESS_DELAY = 200;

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
    this.figure = new Figure(byId("figure"), family);
    this.views = viewsOf(family);
    const changed = (notice) => this.changed(notice);
    this.parameters = family.parameters.map((range) => new Control(range.name, range, changed));
    const box = family.boxAt(this.parameters.map(({ value }) => value));
    this.coordinates = family.coordinates.map(({ name }, n) => new Control(name, box[n], changed));
    for (const control of this.coordinates) {
      control.button = element("button", { onclick: () => this.play(control) }, "Play");
      control.slider.onpointerdown = control.box.onfocus = () => this.play(null);
      control.row.append(control.button);
    }
    byId("parameters").append(...this.parameters.map(({ row }) => row));
    this.fillMenus();
    this.listen();
    showProblem(family);
    this.startInside();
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
    byId("hold").onchange = ({ target }) => { figure.hold(target.checked); this.changed(); };
    byId("save-values").onclick = () => saveValues(family, figure.view);
    byId("save-outputs").onclick = () => saveOutputs(family, byId("against").selectedIndex);
    canvas.onpointermove = (event) => this.hover(event);
    canvas.onpointerleave = () => { byId("hover").hidden = true; };
    canvas.onclick = (event) => {
      figure.pointAt(event)?.forEach((value, axis) => this.coordinates[axis].set(value));
      this.changed();
    };
    addEventListener("hashchange", () => this.readAddress());
    addEventListener("resize", () => this.schedule());
  }

  /** Moves the marked point into the region, if the middle of the box is not there. */
  startInside() {
    const { family, coordinates } = this;
    family.setMu(this.parameters.map(({ value }) => value));
    const isInside = () => family.materials(coordinates.map(({ value }) => value), 1)[0];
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

  // A menu's key has a dot, as no name of a user's does.
  readAddress() {
    const given = new URLSearchParams(location.hash.slice(1));
    const read = (control) => (given.has(control.name) ? control.read(given.get(control.name)) : "");
    const notices = this.parameters.map(read);
    this.fitCoordinates();
    notices.push(...this.coordinates.map(read));
    for (const menu of this.menus) {
      const chosen = [...menu.options].find(({ text }) => text === given.get(`show.${menu.id}`));
      if (chosen) chosen.selected = true;
    }
    const known = [...namesOf(this.parameters), ...namesOf(this.coordinates)];
    for (const key of given.keys()) {
      if (!known.includes(key) && !key.startsWith("show.")) {
        notices.push(`The address names “${key.slice(0, 40)}”, which this family does not have.`);
      }
    }
    setText(byId("notice"), notices.filter(Boolean).join(" "));
    this.schedule();
  }

  writeAddress() {
    const numbers = [...this.parameters, ...this.coordinates].map(({ name, value }) => [name, value]);
    const chosen = this.menus.filter((menu) => menu.selectedIndex > 0);
    const pairs = [...numbers, ...chosen.map((menu) => [`show.${menu.id}`, menu.value])];
    history.replaceState(null, "", `#${new URLSearchParams(pairs)}`);
  }

  changed(notice = "") {
    setText(byId("notice"), notice);
    // Browsers limit how often the address may change.
    clearTimeout(this.addressTimer);
    this.addressTimer = setTimeout(() => this.writeAddress(), ADDRESS_DELAY);
    this.schedule();
  }

  schedule() {
    this.frame ||= requestAnimationFrame((now) => {
      this.frame = 0;
      this.update(now);
    });
  }

  /** Starts a coordinate running, or stops it. */
  play(control) {
    this.playing = control === this.playing ? null : control;
    this.started = performance.now() - (control ? shareOf(control.range, control.value) % 1 : 0) * PLAY_TIME;
    for (const one of this.coordinates) setText(one.button, one === this.playing ? "Pause" : "Play");
    this.changed();
  }

  update(now) {
    const { family, coordinates } = this, axes = this.views[byId("axes").selectedIndex];
    if (axes !== this.axes) this.arrange(axes);
    const { mu, box } = this.fitCoordinates();
    if (this.playing) {
      this.playing.setShare((Math.max(now - this.started, 0) / PLAY_TIME) % 1);
      this.schedule();
    }
    const point = coordinates.map(({ value }) => value), field = byId("field").selectedIndex;
    family.setMu(mu);
    this.figure.show({ axes, point, box, field });
    const shown = axes.length > 1 ? family.fields[field] : family.fields.join(", ");
    this.figure.canvas.setAttribute("aria-label", `${shown}, ${byId("axes").value}`);
    fillTable(byId("values"), this.readings(point));
    const report = family.reportAt(mu);
    showAccuracy(family, report.error);
    showOutputs(family, report);
    const [output, against] = ["output", "against"].map((id) => byId(id).selectedIndex);
    if (output >= 0 && against >= 0) drawTrend(byId("trend"), family, output, against);
  }

  /** The coordinates in view place the marked point. The others choose the slice. */
  arrange(axes) {
    this.axes = axes;
    if (this.playing) this.play(null);
    this.coordinates.forEach(({ row, button }, axis) => {
      button.hidden = axes.includes(axis);
      byId(button.hidden ? "probe" : "slices").append(row);
    });
    byId("field").parentElement.hidden = axes.length < 2 || this.family.fields.length < 2;
  }

  readings(point) {
    const { family } = this;
    return family.values(point, 1).map(([value], n) =>
      [family.fields[n], Number.isNaN(value) ? "outside the region" : spell(value, 7)]);
  }

  hover(event) {
    const tip = byId("hover"), point = this.figure.view && this.figure.pointAt(event);
    const readings = point ? this.readings(point) : [];
    tip.hidden = !point || Number.isNaN(Number(readings[0][1]));
    if (tip.hidden) return;
    const place = this.axes.map((axis) => `${this.coordinates[axis].name} = ${spell(point[axis], 9)}`);
    setText(tip, [place.join(", "), ...readings.map((pair) => pair.join(" = "))].join("\n"));
    const room = this.figure.canvas.clientWidth - tip.offsetWidth;
    tip.style.left = `${clamp(event.offsetX + 14, 0, room)}px`;
    tip.style.top = `${event.offsetY + 18}px`;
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
