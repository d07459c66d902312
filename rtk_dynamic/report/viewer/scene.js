// What there is to look at: the unpacked data of scene.py, and its values at any points and frame.
// A frame of null is the reference state.

class Scene {
  #spline = null;

  constructor(data) {
    Object.assign(this, data);
    this.grid = data.volume.grid;
    this.motion = new Motion(data.motion);
    this.static = new Field(this.grid, data.volume.values.map((value, n) => value + data.staticChange.values[n]));
    delete this.staticChange;
  }

  /** Points [xyz][point] as one frame sees them: the attenuation there, and where they lie in the reference. */
  view(probe, frame) {
    if (frame === null || !this.motion.moves) {
      return { values: probe.of(this.volume), reference: probe.points };
    }
    this.#spline ??= new Spline(this.volume);
    const reference = this.inReference(probe, frame);
    const values = sample(this.#spline, reference);
    this.motion.correctDensity(values, probe.modes(this.motion), frame);
    return { values, reference };
  }

  inReference(probe, frame) {
    return frame === null ? probe.points : this.motion.moved(probe.modes(this.motion), frame);
  }

  /** An attenuation per mm in the page's unit, and back. */
  toUnit(attenuation) {
    return this.water ? 1000 * (attenuation / this.water - 1) : attenuation;
  }

  fromUnit(value) {
    return this.water ? this.water * (1 + value / 1000) : value;
  }

  written(value) {
    return this.water ? fixed(value, 0) : significant(value, 3);
  }
}

/** Points [xyz][point] that remember what has been sampled at them, since a film asks again in every frame. */
class Probe {
  #known = new Map();
  #modes = null;

  constructor(points) {
    this.points = points;
  }

  of(field) {
    if (!this.#known.has(field)) this.#known.set(field, sample(field, this.points));
    return this.#known.get(field);
  }

  modes(motion) {
    return (this.#modes ??= motion.sampled(this.points));
  }
}
