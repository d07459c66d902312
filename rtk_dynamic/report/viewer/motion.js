// The motion u(x, t) = Σ_j amplitudes[t][j] × modes[j](x), as in motion/model.py: frame t shows the reference at x + u.

const TOLERANCE = 1e-3; // mm, of a point that is followed

class Motion {
  /** `modes` are Fields [mode][xyz]. `density` holds the attenuations between which lung becomes fat, or null. */
  constructor({ modes, amplitudes, density }) {
    Object.assign(this, { modes, amplitudes, density });
    this.moves = modes.length > 0;
    this.divergences = density ? modes.map(divergence) : [];
  }

  /** u at one point of a frame. */
  displacement(point, frame) {
    const shift = [0, 0, 0];
    this.modes.forEach((mode, j) => {
      for (const axis of AXES) shift[axis] += this.amplitudes[frame][j] * mode[axis].at(...point);
    });
    return shift;
  }

  toReference(point, frame) {
    return add(point, this.displacement(point, frame));
  }

  /** The x with x + u(x) = reference. Where the motion folds, the nearest miss. */
  fromReference(reference, frame) {
    const missOf = (point) => add(this.toReference(point, frame), reference, -1);
    const found = descend(missOf, reference, (_, miss) => miss);
    if (norm(missOf(found)) <= TOLERANCE) return found;
    // Fixed-point steps stall where matter has turned far, which Newton's method does not mind.
    const other = descend(missOf, reference, (point, miss) => solve(jacobian(missOf, point), miss));
    return norm(missOf(other)) < norm(missOf(found)) ? other : found;
  }

  /** Where a point of the reference lies in every frame, [frame][xyz]. */
  path(reference) {
    return this.amplitudes.map((_, frame) => this.fromReference(reference, frame));
  }

  /** The modes at many points [xyz][point], which are then moved to any frame by a weighted sum. */
  sampled(points) {
    return {
      points,
      modes: this.modes.map((mode) => mode.map((field) => sample(field, points))),
      divergences: this.divergences.map((field) => sample(field, points)),
    };
  }

  /** x + u for `sampled` points, [xyz][point]. */
  moved(sampled, frame) {
    const along = (axis) => sampled.modes.map((mode) => mode[axis]);
    return AXES.map((axis) => addWeighted(sampled.points[axis].slice(), along(axis), this.amplitudes[frame]));
  }

  /** Lung loses density as it inflates, as in motion/density.py. Changes `values` in place. */
  correctDensity(values, sampled, frame) {
    if (!this.density) return;
    const { lung, fat } = this.density;
    const compression = addWeighted(new Float32Array(values.length), sampled.divergences, this.amplitudes[frame]);
    for (let n = 0; n < values.length; n++) {
      values[n] *= 1 + compression[n] * clamp((fat - values[n]) / (fat - lung), 0, 1);
    }
  }
}

/** The standard deviations [frame][xyz] of the path of a point of the reference, as in motion/uncertainty.py. */
function pathDeviations(uncertainty, motion, reference) {
  const here = (vector) => vector.map((field) => field.at(...reference));
  const modes = motion.modes.map(here);
  const modeErrors = uncertainty.modes.map(here);
  const unmodelled = here(uncertainty.unmodelled);
  return motion.amplitudes.map((amplitudes, frame) =>
    AXES.map((axis) =>
      Math.hypot(
        uncertainty.frameFactors[frame][axis] * unmodelled[axis],
        ...modes.map((mode, j) => uncertainty.amplitudes[frame][j] * mode[axis]),
        ...modeErrors.map((error, j) => amplitudes[j] * error[axis]),
      ),
    ),
  );
}

/** A Field or a Spline at many points [xyz][point]. */
function sample(field, [x, y, z]) {
  const values = new Float32Array(x.length);
  for (let n = 0; n < x.length; n++) values[n] = field.at(x[n], y[n], z[n]);
  return values;
}

function addWeighted(sum, arrays, weights) {
  arrays.forEach((array, j) => {
    for (let n = 0; n < sum.length; n++) sum[n] += weights[j] * array[n];
  });
  return sum;
}

/** By central differences, and one-sided ones at the ends. */
function divergence(vector) {
  const grid = vector[0].grid;
  const sum = new Field(grid);
  for (const axis of AXES.filter((axis) => grid.size[axis] > 1)) {
    const values = vector[axis].values;
    grid.eachLine(axis, (first, stride, length) => {
      for (let n = 0; n < length; n++) {
        const low = Math.max(n - 1, 0), high = Math.min(n + 1, length - 1);
        const rise = values[first + high * stride] - values[first + low * stride];
        sum.values[first + n * stride] += rise / ((high - low) * grid.spacing[axis]);
      }
    });
  }
  return sum;
}

/** Steps against `direction(point, miss)`, and halves the steps when the miss shrinks too little. */
function descend(missOf, start, direction) {
  let point = start, miss = missOf(start), step = 1;
  for (let count = 0; count < 200 && norm(miss) > TOLERANCE && step > 1e-3; count++) {
    const trial = add(point, direction(point, miss), -step);
    const trialMiss = missOf(trial);
    const shrink = norm(trialMiss) / norm(miss);
    if (shrink < 1) [point, miss] = [trial, trialMiss];
    if (!(shrink <= 1 - step / 8)) step /= 2;
  }
  return point;
}

/** The columns ∂f/∂x, ∂f/∂y and ∂f/∂z. */
function jacobian(f, point) {
  const h = 1e-3;
  const here = f(point);
  return AXES.map((axis) => add(f(point.with(axis, point[axis] + h)), here, -1).map((rise) => rise / h));
}

/** Cramer's rule. */
function solve(columns, vector) {
  return AXES.map((axis) => determinant(columns.with(axis, vector)) / determinant(columns));
}

function determinant([a, b, c]) {
  return a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) + a[2] * (b[0] * c[1] - b[1] * c[0]);
}

function add(first, second, factor = 1) {
  return AXES.map((axis) => first[axis] + factor * second[axis]);
}

function norm(vector) {
  return Math.hypot(...vector);
}
