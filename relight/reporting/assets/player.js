// Ties the views to one clock. The playback can grow while it is shown, as in the live view.

const PLAYING_MS = 30_000;
const EVENTS_SHOWN = 4;

class Player {
  constructor(root, scene) {
    this.part = (name) => root.querySelector(`[data-part="${name}"]`);
    this.scene = scene;
    this.frames = [];
    this.events = [];
    this.tracks = [...scene.trucks, ...scene.crews].map(() => []);
    this.time = this.end = 0;
    this.roads = scene.roads && new RoadView(this.part("roads"), scene);
    this.views = [
      new GridView(this.part("grid"), scene),
      this.roads,
      new DeviceView(this.part("devices"), scene),
    ].filter(Boolean);
    this.part("slider").addEventListener("input", ({ target }) => this.jump(target.valueAsNumber));
    this.part("play").addEventListener("click", () => (this.playing ? this.pause() : this.play()));
    this.part("back").addEventListener("click", () => this.step(-1));
    this.part("forward").addEventListener("click", () => this.step(1));
  }

  /** Splices in a piece of playback, which replaces whatever was there from its first frame on. */
  extend({ frames, events, tracks, sources, end_s }) {
    const isEarlier = (time) => time < frames[0].time_s;
    this.frames = this.frames.filter((each) => isEarlier(each.time_s)).concat(frames);
    this.events = this.events.filter((each) => isEarlier(each.time_s)).concat(events);
    this.tracks = tracks.map((track, index) =>
      this.tracks[index].filter(([time]) => isEarlier(time)).concat(track),
    );
    this.scene.sources = sources;
    this.end = end_s;
    this.drawTimeline();
  }

  jump(time) {
    this.pause();
    this.seek(time);
  }

  step(direction) {
    const times = this.frames.map((frame) => frame.time_s);
    const next = direction > 0
      ? times.find((time) => time > this.time) ?? this.end
      : times.findLast((time) => time < this.time) ?? 0;
    this.jump(next);
  }

  play() {
    if (this.time >= this.end) this.seek(0);
    let before = performance.now();
    const advance = (now) => {
      this.seek(this.time + (Math.max(now - before, 0) / PLAYING_MS) * this.scene.duration_s);
      before = now;
      if (this.time < this.end) this.playing = requestAnimationFrame(advance);
      else this.pause();
    };
    this.playing = requestAnimationFrame(advance);
    this.part("play").setAttribute("aria-pressed", true);
  }

  pause() {
    cancelAnimationFrame(this.playing);
    this.playing = null;
    this.part("play").setAttribute("aria-pressed", false);
  }

  seek(time) {
    this.time = Math.min(time, this.end);
    const frame = this.frames.findLast((each) => each.time_s <= this.time);
    if (!frame) return;
    if (frame !== this.frame) this.show(frame);
    this.roads?.moveVehicles(this.tracks, this.time);
    const clock = this.clock(this.time);
    const rush = this.scene.peaks_s.some(([start, end]) => start <= this.time && this.time < end);
    this.part("clock").textContent = clock;
    this.part("rush")?.toggleAttribute("hidden", !rush);
    this.part("slider").value = this.time;
    this.part("slider").setAttribute("aria-valuetext", clock);
  }

  show(frame) {
    this.frame = frame;
    for (const view of this.views) view.show(frame);
    this.part("restored").textContent = frame.restored_text;
    this.part("dark").textContent = `${whole(frame.dark_kw)} kW`;
    this.listSources(frame);
    this.listEvents(frame);
  }

  listSources(frame) {
    const legend = this.part("sources");
    legend.replaceChildren();
    for (const [index, { name, colour }] of this.scene.sources.entries()) {
      if (!frame.source.includes(index)) continue;
      const entry = addElement(legend, "span");
      addElement(entry, "i", "swatch").style.background = colour;
      entry.append(name);
    }
  }

  listEvents(frame) {
    const past = this.events.filter((event) => event.time_s <= frame.time_s);
    const latest = past.filter((event) => event.time_s === past.at(-1).time_s);
    const texts = latest.slice(0, EVENTS_SHOWN).map((event) => event.text);
    if (latest.length > EVENTS_SHOWN) texts.push(`and ${latest.length - EVENTS_SHOWN} more`);
    const line = this.part("events");
    line.replaceChildren();
    if (latest.length) addElement(line, "b", "", this.clock(latest[0].time_s));
    line.append(texts.join(" · "));
  }

  /** The restoration curve, on which the slider runs, in a box of 1000 by 100. */
  drawTimeline() {
    const x = (time) => (1000 * time) / this.scene.duration_s;
    const steps = this.frames.map(({ time_s, restored }) => `H${x(time_s)}V${100 - 96 * restored}`);
    const marks = this.events.map(({ time_s }) => `M${x(time_s)} 100v-16`);
    this.part("curve").setAttribute("d", `M0 100${steps.join("")}H${x(this.end)}V100Z`);
    this.part("marks").setAttribute("d", marks.join(""));
  }

  clock(time) {
    const second = Math.floor(this.scene.start_clock_s + time);
    const days = Math.floor(second / 86_400);
    return new Date(1000 * second).toISOString().slice(11, 19) + (days ? `+${days}d` : "");
  }
}

const readJson = (id) => JSON.parse(document.getElementById(id).textContent);
const player = new Player(document.querySelector(".player"), readJson("scene"));
