// Values on regular grids. Points and vectors are [x, y, z] in mm, and x runs fastest in every array.

const AXES = [0, 1, 2];

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

class Grid {
  constructor({ size, spacing, origin }) {
    Object.assign(this, { size, spacing, origin });
    this.strides = [1, size[0], size[0] * size[1]];
    this.count = size[0] * size[1] * size[2];
  }

  /** The fractional index of a coordinate. Edge values continue outwards. */
  index(axis, coordinate) {
    return clamp((coordinate - this.origin[axis]) / this.spacing[axis], 0, this.size[axis] - 1);
  }

  coordinate(axis, index) {
    return this.origin[axis] + index * this.spacing[axis];
  }

  nearest(point) {
    return AXES.map((axis) => Math.round(this.index(axis, point[axis])));
  }

  point(voxel) {
    return AXES.map((axis) => this.coordinate(axis, voxel[axis]));
  }

  /** Calls `visit(first, stride, length)` for every line of voxels along an axis. */
  eachLine(axis, visit) {
    const stride = this.strides[axis];
    const length = this.size[axis];
    for (let block = 0; block < this.count; block += stride * length) {
      for (let first = block; first < block + stride; first++) visit(first, stride, length);
    }
  }
}

/** One number a node, trilinear between them. */
class Field {
  constructor(grid, values = new Float32Array(grid.count)) {
    this.grid = grid;
    this.values = values;
  }

  at(x, y, z) {
    const { grid, values } = this;
    const i = grid.index(0, x), j = grid.index(1, y), k = grid.index(2, z);
    const a = i - Math.floor(i), b = j - Math.floor(j), c = k - Math.floor(k);
    const near = Math.floor(i) + Math.floor(j) * grid.strides[1] + Math.floor(k) * grid.strides[2];
    // On the last node the next one has no weight, and does not exist.
    const right = a > 0 ? 1 : 0, up = b > 0 ? grid.strides[1] : 0, far = near + (c > 0 ? grid.strides[2] : 0);
    const front = mix(mix(values[near], values[near + right], a), mix(values[near + up], values[near + up + right], a), b);
    const back = mix(mix(values[far], values[far + right], a), mix(values[far + up], values[far + up + right], a), b);
    return mix(front, back, c);
  }
}

function mix(first, second, fraction) {
  return first + (second - first) * fraction;
}

/** Undoes `packed` and `packed_smooth` of packing.py. */
async function unpack(packed) {
  const grid = new Grid(packed.grid);
  const bytes = await inflate(packed.data);
  const codes = new Int32Array(grid.count);
  for (let place = 0; place * grid.count < bytes.length; place++) {
    for (let n = 0; n < grid.count; n++) codes[n] |= bytes[place * grid.count + n] << (8 * place);
  }
  const field = packed.base ? resampled(await unpack(packed.base), grid) : new Field(grid);
  let steps = 0;
  for (let n = 0; n < grid.count; n++) {
    steps += codes[n] % 2 === 0 ? codes[n] / 2 : -(codes[n] + 1) / 2;
    field.values[n] += steps * packed.step;
  }
  return field;
}

function resampled(source, grid) {
  const field = new Field(grid);
  let n = 0;
  for (let k = 0; k < grid.size[2]; k++) {
    for (let j = 0; j < grid.size[1]; j++) {
      const y = grid.coordinate(1, j), z = grid.coordinate(2, k);
      for (let i = 0; i < grid.size[0]; i++) field.values[n++] = source.at(grid.coordinate(0, i), y, z);
    }
  }
  return field;
}

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** A copy of JSON in which every packed array has become a Field. */
async function unpackAll(value) {
  if (value === null || typeof value !== "object") return value;
  if (value.packed === true) return unpack(value);
  const copy = Array.isArray(value) ? [] : {};
  for (const [key, part] of Object.entries(value)) copy[key] = await unpackAll(part);
  return copy;
}
