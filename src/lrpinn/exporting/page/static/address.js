// The view, kept in the address. A key for what is shown has a dot, as no name of a user's does.

const ADDRESS_DELAY = 200;

class Address {
  constructor(page) {
    this.page = page;
  }

  /** Sets the whole view, so that what the address leaves out is as in a new tab. */
  read() {
    clearTimeout(this.timer);
    const { page } = this, given = new URLSearchParams(location.hash.slice(1));
    const read = (control) => (given.has(control.name) ? control.read(given.get(control.name)) : "");
    for (const control of page.parameters) control.setShare(0.5);
    const notices = page.parameters.map(read);
    page.centrePoint();
    notices.push(...page.coordinates.map(read));
    for (const menu of page.menus) {
      const chosen = [...menu.options].findIndex(({ value }) => value === given.get(`show.${menu.id}`));
      menu.selectedIndex = Math.max(chosen, 0);
    }
    byId("own").checked = given.get("show.scale") === "view";
    page.figure.held = this.heldScales(given.get("show.held") ?? "");
    byId("hold").checked = Boolean(page.figure.held);
    const known = [...namesOf(page.parameters), ...namesOf(page.coordinates)];
    for (const key of given.keys()) {
      if (!known.includes(key) && !key.startsWith("show.")) {
        notices.push(`The address names “${key.slice(0, 40)}”, which this family does not have.`);
      }
    }
    return notices.filter(Boolean).join(" ");
  }

  heldScales(text) {
    const ends = text.split("_").map(Number), count = this.page.family.fields.length;
    if (ends.length !== 2 * count || !ends.every(Number.isFinite)) return null;
    return sequence(count, (n) => including(ends.slice(2 * n, 2 * n + 2)));
  }

  /** Browsers limit how often the address may change. */
  writeSoon() {
    clearTimeout(this.timer);
    const before = location.hash;
    // An address that was pasted meanwhile has yet to be read.
    this.timer = setTimeout(() => location.hash === before && this.write(), ADDRESS_DELAY);
  }

  write() {
    const { parameters, coordinates, menus, figure: { held } } = this.page;
    const pairs = [...parameters, ...coordinates].map(({ name, value }) => [name, value]);
    for (const menu of menus) if (menu.selectedIndex > 0) pairs.push([`show.${menu.id}`, menu.value]);
    if (byId("own").checked) pairs.push(["show.scale", "view"]);
    if (held) pairs.push(["show.held", held.flatMap(({ low, high }) => [low, high]).join("_")]);
    history.replaceState(null, "", `#${new URLSearchParams(pairs)}`);
  }
}
