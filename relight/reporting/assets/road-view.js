// The road map, with trucks and crews that glide between the recorded frames.

class RoadView {
  constructor(svg, scene) {
    this.scene = scene;
    const { width, height, junctions, roads, sites, labels } = scene.roads;
    const everyRoad = roads.map((road) => this.line(road)).join("");
    addShape(svg, "path", { d: everyRoad, class: roads.length > 200 ? "road fine" : "road" });
    this.trouble = addShape(svg, "g");
    for (const junction of sites) {
      const transform = placed(junctions[junction]);
      addShape(svg, "rect", { x: -6, y: -6, width: 12, height: 12, rx: 4, class: "site", transform });
    }
    addLabels(svg, labels);
    this.trucks = scene.trucks.map(({ name }, index) => {
      const shape = addShape(svg, "use", { href: "#truck", class: "truck", "data-name": name });
      explain(shape, () => [name, this.frame.trucks[index].doing]);
      return shape;
    });
    const crews = scene.crews.map(({ name }, index) => {
      const shape = addShape(svg, "use", { href: "#crew", class: "crew", "data-name": name });
      explain(shape, () => [name, this.frame.crews[index]]);
      return shape;
    });
    this.vehicles = [...this.trucks, ...crews];
    makeZoomable(svg, width, height);
  }

  line(road) {
    return polyline(road.map((junction) => this.scene.roads.junctions[junction]));
  }

  show(frame) {
    this.frame = frame;
    this.trouble.replaceChildren();
    for (const { road, factor } of frame.slow_roads) {
      const closed = factor === null;
      const shape = addShape(this.trouble, "path", {
        d: this.line(road), class: closed ? "road closed" : "road slow",
      });
      explain(shape, () => [closed ? "Road closed" : `Takes ${factor} times as long`]);
    }
    this.trucks.forEach((shape, index) => shape.classList.toggle("broken", frame.trucks[index].broken));
  }

  /** `tracks` holds each vehicle's [time, x, y] wherever it started, stopped or turned. */
  moveVehicles(tracks, time) {
    const taken = [];
    this.vehicles.forEach((shape, index) => {
      const track = tracks[index];
      if (!track.length) return;
      const last = Math.max(track.findLastIndex(([passed]) => passed <= time), 0);
      const [from, to = from] = track.slice(last, last + 2);
      const share = to[0] > from[0] ? (time - from[0]) / (to[0] - from[0]) : 0;
      const [x, y] = [1, 2].map((axis) => from[axis] + share * (to[axis] - from[axis]));
      const ahead = taken.filter((other) => Math.hypot(other[0] - x, other[1] - y) < 4).length;
      taken.push([x, y]);
      shape.setAttribute("transform", placed([x + 5 * ahead, y + 7 * ahead]));
    });
  }
}
