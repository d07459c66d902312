// Cubic B-spline interpolation, as in motion/warp.py: a linear one would blur whatever has moved.

const POLE = Math.sqrt(3) - 2;
const HORIZON = 14; // samples, after which a power of the pole is below single precision

class Spline {
  constructor(field) {
    this.grid = field.grid;
    this.coefficients = field.values.slice();
    this.low = Infinity;
    this.high = -Infinity;
    for (let n = 0; n < field.values.length; n++) {
      this.low = Math.min(this.low, field.values[n]);
      this.high = Math.max(this.high, field.values[n]);
    }
    for (const axis of AXES) {
      if (this.grid.size[axis] > 1) this.grid.eachLine(axis, (...line) => prefilter(this.coefficients, ...line));
    }
    this.offsets = new Int32Array(12);
    this.weights = new Float64Array(12);
  }

  /** The value at a point, within the field's own range. */
  at(x, y, z) {
    const { coefficients, offsets, weights } = this;
    this.#findTaps(0, x);
    this.#findTaps(1, y);
    this.#findTaps(2, z);
    let sum = 0;
    for (let k = 8; k < 12; k++) {
      for (let j = 4; j < 8; j++) {
        const row = offsets[k] + offsets[j];
        let alongRow = 0;
        for (let i = 0; i < 4; i++) alongRow += weights[i] * coefficients[row + offsets[i]];
        sum += weights[k] * weights[j] * alongRow;
      }
    }
    return clamp(sum, this.low, this.high);
  }

  /** Fills this axis's four places in `offsets` and `weights`. */
  #findTaps(axis, coordinate) {
    const { grid, offsets, weights } = this;
    const index = grid.index(axis, coordinate);
    const whole = Math.floor(index);
    const t = index - whole, s = 1 - t;
    weights[4 * axis] = (s * s * s) / 6;
    weights[4 * axis + 1] = 2 / 3 - t * t * (1 - t / 2);
    weights[4 * axis + 2] = 2 / 3 - s * s * (1 - s / 2);
    weights[4 * axis + 3] = (t * t * t) / 6;
    for (let tap = 0; tap < 4; tap++) {
      offsets[4 * axis + tap] = mirrored(whole - 1 + tap, grid.size[axis]) * grid.strides[axis];
    }
  }
}

function mirrored(index, length) {
  if (index >= 0 && index < length) return index;
  if (length === 1) return 0;
  const period = 2 * (length - 1);
  const within = Math.abs(index) % period;
  return within < length ? within : period - within;
}

/** Turns a line of samples into spline coefficients, by Unser's recursive filter with mirrored ends. */
function prefilter(values, first, stride, length) {
  const last = first + (length - 1) * stride;
  let start = 0;
  for (let n = HORIZON; n >= 0; n--) start = values[first + mirrored(n, length) * stride] + POLE * start;
  values[first] = 6 * start;
  for (let n = first + stride; n <= last; n += stride) values[n] = 6 * values[n] + POLE * values[n - stride];
  values[last] = (POLE / (POLE * POLE - 1)) * (values[last] + POLE * values[last - stride]);
  for (let n = last - stride; n >= first; n -= stride) values[n] = POLE * (values[n + stride] - values[n]);
}
