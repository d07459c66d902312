// The path of one point through the scan: a chart about its mean position, and a table.

class PathCard {
  constructor(card, scene, seek) {
    this.scene = scene;
    this.title = html("h2", {});
    this.rows = html("tbody", {});
    const drawing = html("div", { class: "chart" });
    const headings = ["towards", "mean, mm", "range, mm", "uncertainty, mm"].map((text) => html("th", {}, text));
    card.append(this.title, drawing, html("table", {}, html("thead", {}, html("tr", {}, ...headings)), this.rows));
    this.chart = new Chart(drawing, seek);
    card.hidden = false;
  }

  /** `path` and `deviations` are [frame][xyz] in mm; the latter may be null. */
  show(title, path, deviations) {
    const { clock, directions } = this.scene;
    const mean = (values) => values.reduce((sum, value, frame) => sum + value * clock.weights[frame], 0);
    const lines = [];
    const rows = [];
    for (const axis of AXES) {
      const places = path.map((point) => point[axis]);
      const band = deviations?.map((deviation) => deviation[axis]);
      const [low, high] = extremes(places);
      const middle = mean(places);
      lines.push({ x: clock.moments, y: places.map((place) => place - middle), band });
      const uncertainty = band ? `± ${fixed(Math.sqrt(mean(band.map((deviation) => deviation ** 2))), 1)}` : "unknown";
      const cells = [fixed(middle, 1), fixed(high - low, 1), uncertainty].map((text) => html("td", {}, text));
      rows.push(html("tr", {}, html("th", {}, swatch(directions[axis], INKS[axis])), ...cells));
    }
    this.title.textContent = title;
    this.rows.replaceChildren(...rows);
    this.chart.show({ lines, xLabel: clock.label, yLabel: "mm from the mean", counted: !clock.timed, leastSpan: 2 });
  }
}
