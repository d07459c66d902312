// The viewer's state, and the controls that change it.

const ZOOMS = [1, 2, 4, 8].map((factor) => ({ name: `${factor}×`, factor }));

class Viewer {
  #charts = [];

  constructor(scene) {
    this.scene = scene;
    this.state = { frame: null, greys: null, map: null, wipe: 0, cross: true, contours: scene.contours };
    const lengths = AXES.map((axis) => scene.grid.size[axis] * scene.grid.spacing[axis]);
    this.widest = Math.max(...scene.planes.flatMap(({ across, down }) => [lengths[across], lengths[down]]));
    const { span = Infinity } = scene.places[0];
    this.state.zoom = ZOOMS.findLast(({ factor }) => this.widest / factor >= span) ?? ZOOMS[0];
    this.panes = scene.planes.map((layout) => new Pane(scene, layout, (...where) => this.moveTo(...where)));
    byId("panes").append(...this.panes.map((pane) => pane.figure));
    if (scene.motion.moves) this.#addMotion();
    this.#addPlaces();
    this.#addLines();
    this.#addWindows();
    this.#addMaps();
    this.#addComparison();
    this.#addKeys();
    this.#goTo(scene.places[0]);
  }

  /** Puts the cursor on a voxel, and follows the matter that is there now. */
  moveTo(voxel, source = null) {
    const { grid, motion } = this.scene;
    const { frame } = this.state;
    const cursor = AXES.map((axis) => clamp(voxel[axis], 0, grid.size[axis] - 1));
    const point = grid.point(cursor);
    this.cursor = cursor;
    this.probe = new Probe(point.map((coordinate) => Float64Array.of(coordinate)));
    this.reference = frame === null ? point : motion.toReference(point, frame);
    for (const pane of this.panes) pane.follow(cursor, source);
    for (const axis of AXES) byId("xyz"[axis]).value = Number(fixed(point[axis], 2));
    if (motion.moves) this.#showPath();
    this.change({});
  }

  change(changes) {
    Object.assign(this.state, changes);
    if (!this.cursor) return;
    const { scene, state } = this;
    const followed = state.frame === null ? this.reference : this.path[state.frame];
    for (const pane of this.panes) pane.draw(state, this.widest / state.zoom.factor, followed);
    for (const chart of this.#charts) chart.mark(state.frame === null ? null : scene.clock.moments[state.frame]);
    markPressed(byId("zooms"), state.zoom.name);
    this.#showValues();
  }

  #showValues() {
    const { scene, probe } = this;
    const { values, reference } = scene.view(probe, this.state.frame);
    const written = (attenuation) => `${scene.written(scene.toUnit(attenuation))} ${scene.unit}`;
    const pairs = [["before", written(probe.of(scene.static)[0])], ["after", written(values[0])]];
    for (const map of scene.maps.filter((map) => map.field)) {
      pairs.push([map.name.toLowerCase(), `${fixed(sample(map.field, reference)[0], 1)} mm`]);
    }
    const entry = ([name, text]) => html("span", {}, `${name} `, html("output", { name }, text));
    byId("values").replaceChildren(...pairs.map(entry));
  }

  #showPath() {
    const { motion, uncertainty } = this.scene;
    this.path = motion.path(this.reference);
    const deviations = uncertainty && pathDeviations(uncertainty, motion, this.reference);
    const place = this.reference.map((coordinate) => fixed(coordinate, 1)).join(", ");
    this.pointCard.show(`Path of the point at (${place}) mm`, this.path, deviations);
  }

  #goTo(place) {
    const { frame } = this.state;
    const point = place.moves && frame !== null ? this.scene.motion.fromReference(place.point, frame) : place.point;
    this.moveTo(this.scene.grid.nearest(point));
  }

  #addMotion() {
    const { scene } = this;
    const { clock, target } = scene;
    this.film = new Film(clock, (frame) => this.change({ frame }));
    const seek = (moment) => this.film.seek(moment);
    this.pointCard = new PathCard(byId("point-path"), scene, seek);
    const signal = new Chart(byId("signal"), seek);
    const lines = [{ x: clock.moments, y: scene.signal }];
    signal.show({ lines, xLabel: clock.label, yLabel: "Signal (the first mode's amplitude)", counted: !clock.timed });
    this.#charts.push(this.pointCard.chart, signal);
    if (target) {
      const card = new PathCard(byId("target-path"), scene, seek);
      card.show(`Path of ${target.name}`, target.path, target.deviations);
      this.#charts.push(card.chart);
    }
    byId("film").hidden = false;
  }

  #addPlaces() {
    const { grid, places } = this.scene;
    buttons(byId("places"), places, (place) => this.#goTo(place));
    buttons(byId("zooms"), ZOOMS, (zoom) => this.#zoom(zoom));
    for (const axis of AXES) {
      const input = byId("xyz"[axis]);
      filled(input, { min: grid.origin[axis], step: grid.spacing[axis] });
      input.addEventListener("change", () => {
        const index = input.value === "" ? this.cursor[axis] : Math.round(grid.index(axis, input.valueAsNumber));
        this.moveTo(this.cursor.with(axis, index));
      });
    }
  }

  #addLines() {
    const { contours } = this.scene;
    const boxes = contours.map(() => html("input", { type: "checkbox", checked: "" }));
    byId("contours").append(...contours.map(({ name, colour }, n) => html("label", {}, boxes[n], " ", swatch(name, colour))));
    byId("contours").addEventListener("change", () => this.change({ contours: contours.filter((_, n) => boxes[n].checked) }));
    byId("cross").addEventListener("change", ({ target }) => this.change({ cross: target.checked }));
  }

  #zoom(zoom) {
    for (const pane of this.panes) pane.follow(this.cursor, null);
    this.change({ zoom });
  }

  #addWindows() {
    const { scene } = this;
    const [level, width] = [byId("level"), byId("width")];
    const apply = (name, middle, span) => {
      markPressed(byId("windows"), name);
      this.change({ greys: { black: scene.fromUnit(middle - span / 2), white: scene.fromUnit(middle + span / 2) } });
    };
    const choose = (preset) => {
      [level.value, width.value] = [scene.written(preset.level), scene.written(preset.width)];
      apply(preset.name, preset.level, preset.width);
    };
    const typed = () => {
      if (level.value !== "" && width.valueAsNumber > 0) apply(null, level.valueAsNumber, width.valueAsNumber);
    };
    buttons(byId("windows"), scene.windows, choose);
    for (const input of [level, width]) input.addEventListener("input", typed);
    byId("unit").textContent = scene.unit;
    choose(scene.windows[0]);
  }

  /** A map without a field has only its note, which says why. */
  #addMaps() {
    const choices = [{ name: "Volume", note: "" }, ...this.scene.maps];
    const choose = (choice) => {
      markPressed(byId("maps"), choice.name);
      byId("map-note").textContent = choice.note;
      byId("map-scale").hidden = !choice.field;
      if (choice.field) byId("map-top").textContent = `${significant(choice.top, 2)} mm or more`;
      this.change({ map: choice.field ? choice : null });
    };
    byId("map-colours").style.background = COLOUR_SCALE;
    buttons(byId("maps"), choices, choose);
    choose(choices[0]);
  }

  #addComparison() {
    byId("wipe").addEventListener("input", ({ target }) => {
      const wipe = target.valueAsNumber;
      byId("panes").style.setProperty("--wipe", `${wipe}%`);
      byId("panes").classList.toggle("compared", wipe > 0);
      this.change({ wipe });
    });
  }

  #addKeys() {
    byId("panes").addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey) return; // the browser's own zoom
      const step = { "+": 1, "=": 1, "-": -1 }[event.key];
      if (step) this.#zoom(ZOOMS[clamp(ZOOMS.indexOf(this.state.zoom) + step, 0, ZOOMS.length - 1)]);
      if (event.key === " " && this.film) {
        event.preventDefault();
        this.film.toggle();
      }
    });
  }
}
