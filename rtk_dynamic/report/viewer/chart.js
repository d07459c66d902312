// Line charts, drawn anew at the width that they are given.

const INKS = ["#1f6fb5", "#2a8a5b", "#c8590a", "#9448a8", "#b3342e", "#666666"];
const MARGIN = { left: 48, right: 12, top: 24, bottom: 38 };
const LABEL = { height: 16, letter: 8.5 }; // px that the label of a start needs

class Chart {
  /** `seek(x)`, if given, is called when the chart is clicked. */
  constructor(container, seek) {
    this.container = container;
    this.content = null;
    this.moment = null;
    this.drawing = svg("svg", { role: "img" });
    this.legend = html("div", { class: "legend" });
    container.append(this.drawing, this.legend);
    new ResizeObserver(() => this.#draw()).observe(this.drawing);
    if (!seek) return;
    container.classList.add("seeks");
    this.drawing.addEventListener("click", (event) => {
      seek(this.across.inverse(event.clientX - this.drawing.getBoundingClientRect().left));
    });
  }

  /**
   * `lines` are { name, x, y, band }, with `band` an optional half width about y. Gaps in y are null.
   * With `starts`, which are { x, label }, the lines break before each start and at their gaps.
   */
  show({ lines, xLabel, yLabel, counted = false, leastSpan = 0, starts = [], logarithmic = false }) {
    const inked = lines.map((line, n) => ({
      ...line,
      ink: INKS[n % INKS.length],
      dashed: starts.length > 0 && n >= INKS.length, // the inks have run out, and no order tells these lines apart
      points: finitePoints(logarithmic ? { ...line, y: line.y.map(Math.log10) } : line),
    }));
    const drawn = inked.filter((line) => line.points.length);
    if (!drawn.length) {
      this.container.replaceChildren(html("p", {}, "Not recorded."));
      return;
    }
    this.content = { lines: drawn, xLabel, yLabel, counted, leastSpan, starts, logarithmic };
    this.drawing.setAttribute("aria-label", `${yLabel} by ${xLabel}`);
    const key = ({ name, ink, dashed }) => filled(swatch(name, ink), dashed ? { class: "swatch dashed" } : {});
    this.legend.replaceChildren(...drawn.filter((line) => line.name).map(key));
    this.#draw();
  }

  /** A rule at x, or none for null. */
  mark(x) {
    this.moment = x;
    if (!this.rule) return;
    this.rule.style.display = x === null ? "none" : "";
    if (x !== null) this.rule.setAttribute("transform", `translate(${this.across(x)})`);
  }

  #draw() {
    const { width, height } = this.drawing.getBoundingClientRect();
    if (!this.content || !width) return;
    const { lines, xLabel, yLabel, counted, leastSpan, starts, logarithmic } = this.content;
    const [left, right, bottom] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
    const top = MARGIN.top + (starts.length ? LABEL.height : 0);
    const points = lines.flatMap((line) => line.points);
    const [first, last] = extremes(starts.length ? lines[0].x : points.map(({ x }) => x));
    const reach = points.flatMap(({ y, band }) => [y - band, y + band]);
    const yTicks = logarithmic
      ? ticks(...extremes(reach), 5, 1)
      : ticks(...extremes([-leastSpan / 2, leastSpan / 2, ...reach]), 5, 0);
    const xTicks = ticks(first, last, width / 70, counted ? 1 : 0).filter((x) => x >= first && x <= last);
    const across = (this.across = scale(first, last > first ? last : first + 1, left, right));
    const down = scale(yTicks[0], yTicks.at(-1), bottom, top);
    const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);
    const outline = (points, side) => points.map(({ x, y, band }) => `${across(x)},${down(y + side * band)}`).join(" ");
    const band = ({ points, ink }) => {
      return svg("polygon", { fill: ink, points: `${outline(points, 1)} ${outline(points.toReversed(), -1)}` });
    };
    // The last point is given twice, so that a single one is a dot.
    const curve = ({ points, ink, dashed }) => {
      const alone = starts.length > 0 && points.length === 1; // it may lie on a start's rule
      const style = { stroke: ink, class: alone ? "alone" : dashed ? "dashed" : "" };
      return svg("polyline", { ...style, points: outline([...points, points.at(-1)], 0) });
    };
    const pieces = (line) => (starts.length ? runs(line.points, starts).map((points) => ({ ...line, points })) : [line]);
    this.rule = svg("path", { class: "moment", d: `M0 ${top}V${bottom}` });
    this.drawing.replaceChildren(
      ...yTicks.map((y) => svg("path", { class: "rule", d: `M${left} ${down(y)}H${right}` })),
      ...yTicks.map((y) => text(left - 8, down(y) + 4, "end", logarithmic ? powerOfTen(y) : significant(y, 4))),
      ...xTicks.map((x) => text(across(x), bottom + 17, "middle", significant(x, 6))),
      ...starts.map(({ x }) => svg("path", { class: "start", d: `M${across(x)} ${top - 4}V${bottom}` })),
      ...labels(starts, across, width).map(({ place, label }) => text(place, top - 8, "start", label)),
      text((left + right) / 2, height - 4, "middle", xLabel),
      text(0, 12, "start", yLabel),
      ...lines.filter((line) => line.band).map(band),
      ...lines.flatMap(pieces).map(curve),
      this.rule,
    );
    this.mark(this.moment);
  }
}

function finitePoints(line) {
  const points = line.x.map((x, n) => ({ x, y: line.y[n], band: line.band ? line.band[n] : 0 }));
  return points.filter(({ x, y }) => Number.isFinite(x) && Number.isFinite(y));
}

/** Points at whole x, parted before each start and wherever one is missing. */
function runs(points, starts) {
  const found = [];
  points.forEach((point, n) => {
    if (point.x - 1 !== points[n - 1]?.x || starts.some(({ x }) => x === point.x)) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

/** The starts' labels with their `place` in px. Where two would overlap, a repeated one is left out and a new one moves. */
function labels(starts, across, width) {
  const placed = [];
  for (const { x, label } of starts) {
    const before = placed.at(-1);
    const free = before ? before.place + LABEL.letter * (before.label.length + 1) : 0;
    const place = Math.min(across(x), width - LABEL.letter * label.length);
    if (place >= free || label !== before?.label) placed.push({ place: Math.max(place, free), label });
  }
  return placed;
}

/** Short enough for the margin. */
function powerOfTen(exponent) {
  return Math.abs(exponent) > 3 ? `1e${exponent}` : significant(10 ** exponent, 1);
}

function extremes(values) {
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

/** The linear map from one interval to another, with its `inverse`. */
function scale(low, high, start, end) {
  const map = (value) => Number(mix(start, end, (value - low) / (high - low)).toFixed(2));
  map.inverse = (place) => mix(low, high, (place - start) / (end - start));
  return map;
}

/** About `count` round numbers that span an interval. */
function ticks(low, high, count, smallestStep) {
  const rough = (high - low || Math.abs(high) || 1) / Math.max(count, 2);
  const steps = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(rough)));
  const step = Math.max(steps.find((step) => step >= 0.8 * rough), smallestStep);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}
