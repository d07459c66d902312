// One of the three planes: its pictures, what is drawn over them, and the mouse and keys that move the cursor.

const WHEEL_NOTCH = 40; // pixels of scrolling a slice, so that a touchpad does not race

class Pane {
  #slice = null;
  #probe = null;
  #fineProbe = null;
  #centre = [0, 0];
  #scrolled = 0;

  /** `layout` is a Layout of layouts.py. `move(voxel, pane)` asks for the cursor to be moved. */
  constructor(scene, layout, move) {
    Object.assign(this, { scene, layout, move, grid: scene.grid });
    this.axes = [layout.across, layout.down];
    this.reversed = [layout.mirrored, layout.flipped];
    this.normal = 3 - layout.across - layout.down;
    this.size = this.axes.map((axis) => this.grid.size[axis]);
    this.#build();
    this.#listen();
  }

  #build() {
    const canvas = (kind) => html("canvas", { class: kind, width: this.size[0], height: this.size[1] });
    [this.after, this.before] = [canvas("after"), canvas("before")];
    const outline = ({ colour, moves }) => svg("path", { class: moves ? "contour moves" : "contour", stroke: colour });
    this.contours = this.scene.contours.map(outline);
    this.cross = svg("path", { class: "cross" });
    this.dot = svg("path", { class: "dot" });
    const box = { viewBox: `-0.5 -0.5 ${this.size.join(" ")}`, preserveAspectRatio: "none" };
    this.overlay = svg("svg", box, ...this.contours, this.cross, this.dot);
    const letters = ["left", "right", "top", "bottom"].map((side, n) => html("b", { class: side }, this.layout.edges[n]));
    this.view = html(
      "div",
      { class: "view", tabindex: 0, role: "application", "aria-label": `${this.layout.name} plane` },
      this.after,
      html("div", { class: "wiped" }, this.before),
      this.overlay,
      html("div", { class: "divider" }, html("span", {}, "before"), html("span", {}, "after")),
      ...letters,
    );
    this.caption = html("figcaption", {});
    this.figure = html("figure", { class: "pane" }, this.view, this.caption);
  }

  #listen() {
    const { view } = this;
    view.addEventListener("click", (event) => this.#pointAt(event));
    view.addEventListener("pointermove", (event) => {
      if (event.buttons === 1 && event.pointerType === "mouse" && document.activeElement === view) this.#pointAt(event);
    });
    view.addEventListener("wheel", (event) => this.#scroll(event), { passive: false });
    view.addEventListener("keydown", (event) => {
      const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
      const slices = { PageUp: 1, PageDown: -1 }[event.key];
      if (steps) this.#moveTo(this.#pixel(this.cursor).map((place, n) => place + steps[n]));
      if (slices) this.#stepSlice(slices);
      if (steps || slices) event.preventDefault();
    });
  }

  #pointAt({ clientX, clientY }) {
    const box = this.after.getBoundingClientRect();
    const fractions = [(clientX - box.left) / box.width, (clientY - box.top) / box.height];
    this.#moveTo(fractions.map((fraction, n) => Math.floor(fraction * this.size[n])), this);
  }

  #scroll(event) {
    if (event.ctrlKey || this.grid.size[this.normal] === 1) return;
    event.preventDefault();
    this.#scrolled += event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? event.deltaY : WHEEL_NOTCH * event.deltaY;
    if (Math.abs(this.#scrolled) < WHEEL_NOTCH) return;
    this.#stepSlice(-Math.sign(this.#scrolled));
    this.#scrolled = 0;
  }

  #stepSlice(slices) {
    this.move(this.cursor.with(this.normal, this.cursor[this.normal] + slices), this);
  }

  #moveTo(pixel, source = null) {
    const voxel = [...this.cursor];
    this.axes.forEach((axis, n) => (voxel[axis] = this.#turned(n, pixel[n])));
    this.move(voxel, source);
  }

  /** From an index along the picture's axis n to a column or row, and back. */
  #turned(n, index) {
    return this.reversed[n] ? this.size[n] - 1 - index : index;
  }

  #pixel(voxel) {
    return this.axes.map((axis, n) => this.#turned(n, voxel[axis]));
  }

  /** The column and row of a point in mm, with their fractions. */
  #pixelAt(point) {
    return this.#pixel(AXES.map((axis) => (point[axis] - this.grid.origin[axis]) / this.grid.spacing[axis]));
  }

  /** The points of the current slice at any grid's columns and rows, in the picture's order. */
  #probeOn(grid) {
    const [across, down] = this.axes.map((axis, n) => {
      const coordinates = Array.from({ length: grid.size[axis] }, (_, index) => grid.coordinate(axis, index));
      return this.reversed[n] ? coordinates.reverse() : coordinates;
    });
    const points = AXES.map(() => new Float64Array(across.length * down.length));
    points[this.normal].fill(this.grid.coordinate(this.normal, this.#slice));
    down.forEach((coordinate, row) => {
      points[this.axes[0]].set(across, row * across.length);
      points[this.axes[1]].fill(coordinate, row * across.length, (row + 1) * across.length);
    });
    return new Probe(points);
  }

  /** Follows the cursor. A pane that is being pointed at keeps its place, or it would run from the mouse. */
  follow(cursor, source) {
    this.cursor = cursor;
    if (source !== this) this.#centre = this.#pixel(cursor);
  }

  /** `span` is the width and height of the view in mm. `followed` is where the chosen point is now. */
  draw({ frame, greys, map, wipe, cross, contours }, span, followed) {
    const { scene, cursor } = this;
    if (this.#slice !== cursor[this.normal]) {
      this.#slice = cursor[this.normal];
      this.#probe = this.#probeOn(this.grid);
      this.#fineProbe = null;
    }
    const { values, reference } = scene.view(this.#probe, frame);
    if (map) paintMap(this.after, sample(map.field, reference), map.top, values, scene.shading);
    else paintGrey(this.after, values, greys);
    if (wipe > 0) paintGrey(this.before, this.#probe.of(scene.static), greys);
    scene.contours.forEach((structure, n) => {
      filled(this.contours[n], contours.includes(structure) ? this.#outline(structure, frame) : { d: "" });
    });
    this.#place(span);
    this.#drawMarks(span, followed, cross);
    const place = fixed(this.grid.coordinate(this.normal, this.#slice), 1);
    this.caption.textContent = `${this.layout.name}, ${"xyz"[this.normal]} = ${place} mm`;
  }

  /** A path's attributes. It is traced on the grid that all masks share, which is finer than the picture. */
  #outline({ mask, moves }, frame) {
    const probe = (this.#fineProbe ??= this.#probeOn(mask.grid));
    const inside = moves ? sample(mask, this.scene.inReference(probe, frame)) : probe.of(mask);
    const corner = this.#pixelAt(probe.points.map((coordinates) => coordinates[0]));
    const scale = this.axes.map((axis) => mask.grid.spacing[axis] / this.grid.spacing[axis]);
    const d = contour(inside, ...this.axes.map((axis) => mask.grid.size[axis]));
    return { d, transform: `translate(${corner}) scale(${scale})` };
  }

  #place(span) {
    const [[left, width], [top, height]] = this.axes.map((axis, n) => {
      const length = (this.size[n] * this.grid.spacing[axis]) / span;
      const centred = 0.5 - (length * (this.#centre[n] + 0.5)) / this.size[n];
      const start = length <= 1 ? (1 - length) / 2 : clamp(centred, 1 - length, 0);
      return [`${100 * start}%`, `${100 * length}%`];
    });
    for (const layer of [this.after, this.before, this.overlay]) Object.assign(layer.style, { left, top, width, height });
  }

  #drawMarks(span, followed, shown) {
    const [x, y] = this.#pixel(this.cursor);
    const [gapX, gapY] = this.axes.map((axis) => span / 16 / this.grid.spacing[axis]);
    const [columns, rows] = this.size;
    const arms = `M${x - gapX} ${y}h${-columns}M${x + gapX} ${y}h${columns}M${x} ${y - gapY}v${-rows}M${x} ${y + gapY}v${rows}`;
    this.cross.setAttribute("d", shown ? arms : "");
    this.dot.setAttribute("d", shown ? `M${this.#pixelAt(followed).join(" ")}h0` : "");
  }
}
