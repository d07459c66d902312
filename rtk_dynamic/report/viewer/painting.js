// From a slice's values [row × columns + column] to pixels and outlines.

/** `shade(n, pixels, first)` sets the red, green and blue of value n. */
function paint(canvas, shade) {
  const image = new ImageData(canvas.width, canvas.height);
  for (let n = 0; n < canvas.width * canvas.height; n++) {
    shade(n, image.data, 4 * n);
    image.data[4 * n + 3] = 255;
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function paintGrey(canvas, values, { black, white }) {
  paint(canvas, (n, pixels, first) => {
    pixels[first] = pixels[first + 1] = pixels[first + 2] = (255 * (values[n] - black)) / (white - black);
  });
}

// From dark blue through red to pale yellow: brighter is more, also for the colour-blind and in grey print.
const COLOURS = [[20, 20, 90], [120, 30, 130], [215, 70, 70], [250, 160, 30], [255, 250, 170]];
const COLOUR_SCALE = `linear-gradient(90deg, ${COLOURS.map((colour) => `rgb(${colour})`)})`;

/** Values from 0 to `top` in colour, shaded by the anatomy. Air stays black: nothing is measured there. */
function paintMap(canvas, values, top, anatomy, { faintest, white }) {
  paint(canvas, (n, pixels, first) => {
    const place = clamp(values[n] / top, 0, 1) * (COLOURS.length - 1);
    const stop = Math.min(Math.floor(place), COLOURS.length - 2);
    const inBody = clamp((anatomy[n] / faintest - 0.25) / 0.75, 0, 1);
    const shade = inBody * mix(0.8, 1, clamp(anatomy[n] / (0.7 * white), 0, 1));
    for (let part = 0; part < 3; part++) {
      pixels[first + part] = shade * mix(COLOURS[stop][part], COLOURS[stop + 1][part], place - stop);
    }
  });
}

/** An SVG path along which values cross one half, by marching squares. Pixel centres lie at whole numbers. */
function contour(values, columns, rows) {
  const corners = [[0, 0], [1, 0], [1, 1], [0, 1]];
  let path = "";
  for (let row = 0; row < rows - 1; row++) {
    for (let column = 0; column < columns - 1; column++) {
      const n = row * columns + column;
      if (values[n] + values[n + 1] + values[n + columns] + values[n + columns + 1] < 0.5) continue;
      const levels = corners.map(([right, down]) => values[n + down * columns + right] - 0.5);
      const crossings = [];
      corners.forEach((corner, side) => {
        const next = (side + 1) % 4;
        if (levels[side] > 0 === levels[next] > 0) return;
        const fraction = levels[side] / (levels[side] - levels[next]);
        const x = column + mix(corner[0], corners[next][0], fraction);
        const y = row + mix(corner[1], corners[next][1], fraction);
        crossings.push(`${x.toFixed(2)} ${y.toFixed(2)}`);
      });
      for (let k = 0; k < crossings.length; k += 2) path += `M${crossings[k]}L${crossings[k + 1]}`;
    }
  }
  return path;
}
