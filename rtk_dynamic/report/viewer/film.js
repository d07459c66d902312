// The slider and the buttons that choose a frame. A frame of null is the reference state.

class Film {
  #request = null;

  /** `clock` is from film.py. `show(frame)` is called whenever the frame changes. */
  constructor(clock, show) {
    Object.assign(this, { clock, show, frame: null, slider: byId("frame") });
    this.slider.max = clock.moments.length - 1;
    this.slider.addEventListener("input", () => this.stopAt(Number(this.slider.value)));
    byId("play").addEventListener("click", () => this.toggle());
    byId("reference").addEventListener("click", () => this.stopAt(null));
    byId("one-breath").parentElement.hidden = !clock.breath;
    byId("one-breath").addEventListener("change", () => this.#request !== null && this.#play());
    this.#label();
  }

  toggle() {
    if (this.#request === null) this.#play();
    else this.stopAt(this.frame);
  }

  stopAt(frame) {
    cancelAnimationFrame(this.#request);
    this.#request = null;
    byId("play").textContent = "Play";
    this.#goTo(frame);
  }

  /** Stops at the frame that is nearest to a place on the charts' time axis. */
  seek(moment) {
    const distances = this.clock.moments.map((other) => Math.abs(other - moment));
    this.stopAt(distances.indexOf(extremes(distances)[0]));
  }

  /** Plays by the wall clock, and leaves out frames if the computer is too slow for all. */
  #play() {
    const { moments, breath, pace } = this.clock;
    const [first, last] = breath && byId("one-breath").checked ? breath : [0, moments.length - 1];
    const length = ((moments[last] - moments[first]) * (last - first + 1)) / Math.max(last - first, 1) || 1;
    const offset = moments[clamp(this.frame ?? first, first, last)] - moments[first];
    const start = performance.now();
    const advance = () => {
      const now = moments[first] + ((offset + (pace * (performance.now() - start)) / 1000) % length);
      const frame = Math.min(moments.findLastIndex((moment) => moment <= now), last);
      if (frame !== this.frame) this.#goTo(frame);
      this.#request = requestAnimationFrame(advance);
    };
    cancelAnimationFrame(this.#request);
    byId("play").textContent = "Pause";
    advance();
  }

  #goTo(frame) {
    this.frame = frame;
    this.#label();
    this.show(frame);
  }

  #label() {
    const { frame, clock } = this;
    byId("reference").setAttribute("aria-pressed", frame === null);
    this.slider.classList.toggle("idle", frame === null);
    if (frame === null) {
      byId("moment").textContent = "reference state";
      return;
    }
    this.slider.value = frame;
    byId("moment").textContent = clock.timed ? `frame ${frame}, ${fixed(clock.moments[frame], 1)} s` : `frame ${frame}`;
  }
}
