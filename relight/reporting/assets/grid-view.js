// The one-line diagram. Shapes are made once; showing a frame only restyles them.

const BUS_RADIUS = 5.5;
const LEGIBLE_SCALE = 0.65;
const IDLE_KW = 1;
const UNIT_NAMES = { engine: "Generator", storage: "Battery" };

class GridView {
  constructor(svg, scene) {
    this.scene = scene;
    this.grid = scene.grid;
    const { width, height, scale, labels } = this.grid;
    const layer = addShape(svg, "g");
    layer.style.setProperty("--scale", Math.max(scale, 0.45));
    this.updates = [
      ...this.grid.branches.map((branch, index) => this.addBranch(layer, branch, index)),
      ...this.grid.terminals.map((terminal, index) => this.addTerminal(layer, terminal, index)),
      ...this.grid.buses.map((bus, index) => this.addBus(layer, bus, index)),
      ...this.grid.switches.map((each, index) => this.addSwitch(layer, each, index)),
      ...this.grid.sops.map((sop, index) => this.addSop(layer, sop, index)),
    ];
    addLabels(layer, labels);
    this.crosses = addShape(layer, "g", { "pointer-events": "none" });
    svg.addEventListener("zoom", ({ detail: zoom }) => {
      svg.classList.toggle("crowded", scale * zoom < LEGIBLE_SCALE);
    });
    makeZoomable(svg, width, height);
  }

  show(frame) {
    this.frame = frame;
    for (const update of this.updates) update(frame);
    this.crosses.replaceChildren();
    for (const at of frame.fault_marks) {
      addShape(this.crosses, "use", { href: "#fault", transform: placed(at, this.grid.symbol_scale) });
    }
  }

  sourceOf(bus) {
    return this.scene.sources[this.frame.source[bus]];
  }

  /** Gives a shape the colour of a bus's island. Without one, the style sheet makes it dark. */
  light(shape, bus) {
    shape.style.color = this.sourceOf(bus)?.colour ?? "";
  }

  addBranch(layer, branch, index) {
    const group = addShape(layer, "g");
    addShape(group, "path", { d: polyline(branch.path), class: "wire" });
    addShape(group, "path", { d: polyline(branch.path), class: "reach" });
    const loading = () => this.frame.current_a[index] / (branch.rating_a ?? Infinity);
    const state = () => this.scene.branch_states[this.frame.branches[index]];
    explain(group, () => [
      `Branch ${branch.name}`,
      `${branch.ends.map((bus) => this.grid.buses[bus].name).join(" to ")}, ${state()}`,
      state() === "closed" && `${whole(this.frame.current_a[index])} A`,
      loading() > 0 && `${whole(100 * loading())}% of its rating`,
    ]);
    return () => {
      group.setAttribute("class", `branch ${state()} ${loading() >= this.scene.full ? "full" : ""}`);
      this.light(group, state() === "closed" ? branch.ends[0] : -1);
    };
  }

  addBus(layer, bus, index) {
    const group = addShape(layer, "g", { class: "bus", "data-name": bus.name });
    if (bus.bar) {
      const d = polyline(bus.bar.map((y) => [bus.at[0], y]));
      addShape(group, "path", { d, class: "busbar" });
    }
    const symbol = addShape(group, "g", { transform: placed(bus.at, this.grid.scale) });
    if (bus.has_generator) addShape(symbol, "use", { href: "#generator" });
    addShape(symbol, "circle", { r: bus.has_load ? BUS_RADIUS : 2.2, class: "rim" });
    // A thick dashed stroke on a circle of half the radius draws a pie.
    const pie = addShape(symbol, "circle", {
      r: BUS_RADIUS / 2, "stroke-width": BUS_RADIUS, pathLength: 100, class: "pie",
    });
    addShape(symbol, "circle", { r: 11, class: "reach" });
    explain(group, () => this.describeBus(bus, index));
    return (frame) => {
      this.light(group, index);
      const demand = frame.demand_kw[index];
      const share = demand > 0 ? frame.served_kw[index] / demand : Number(frame.source[index] >= 0);
      pie.setAttribute("stroke-dasharray", `${bus.has_load ? 100 * share : 0} 101`);
    };
  }

  describeBus(bus, index) {
    const { frame } = this;
    const source = this.sourceOf(index);
    return [
      `Bus ${bus.name}`,
      source ? `Fed by ${source.name} at ${frame.vm_pu[index].toFixed(3)} pu` : "Dark",
      bus.has_load && `${whole(frame.served_kw[index])} of ${whole(frame.demand_kw[index])} kW served`,
      bus.has_generator && `${whole(frame.generation_kw[index])} kW generated`,
    ];
  }

  addSwitch(layer, { name, at, kind }, index) {
    const shape = addShape(layer, "rect", {
      x: -4.5, y: -4.5, width: 9, height: 9, rx: 1, "data-name": name,
      transform: placed(at, Math.max(this.grid.scale, 0.55)),
    });
    const state = () => this.scene.switch_states[this.frame.switches[index]];
    explain(shape, () => [`Switch ${name}`, `${kind}, ${state()}`]);
    return () => shape.setAttribute("class", `switch ${state()}`);
  }

  addTerminal(layer, terminal, index) {
    const leg = addShape(layer, "path", { d: polyline(terminal.path) });
    const ring = addShape(layer, "circle", {
      r: 10, transform: placed(this.grid.buses[terminal.bus].at, this.grid.symbol_scale),
    });
    return (frame) => {
      const { mode, p_kw } = frame.terminals[index];
      const flow = Math.abs(p_kw) < IDLE_KW ? "idle" : p_kw > 0 ? "out" : "in";
      leg.setAttribute("class", `leg ${flow}`);
      leg.style.setProperty("--load", Math.abs(p_kw) / (terminal.rating_kva || 1));
      ring.setAttribute("class", `terminal ${mode}`);
      for (const shape of [leg, ring]) this.light(shape, mode === "off" ? -1 : terminal.bus);
    };
  }

  addSop(layer, { name, kind, label, at, width }, index) {
    const group = addShape(layer, "g", { transform: placed(at, this.grid.symbol_scale) });
    addShape(group, "rect", { x: -width / 2, y: -9, width, height: 18, rx: kind ? 2 : 9 });
    if (UNIT_NAMES[kind]) {
      addShape(group, "use", { href: `#${kind}`, transform: placed([0, -17]), class: "unit" });
    }
    addShape(group, "text", {}, label);
    const guest = addShape(group, "use", {
      href: "#truck", transform: placed([0, -17], 0.8), class: "guest",
    });
    const docked = () => this.scene.trucks.filter((_, each) => this.frame.trucks[each].sop === index);
    explain(group, () => [
      name,
      kind === "dock" ? "Dock for trucks" : UNIT_NAMES[kind],
      this.frame.broken_sops.includes(index) && "Broken down",
      ...docked().map((truck) => `${truck.name} is docked here`),
    ]);
    return (frame) => {
      group.setAttribute("class", frame.broken_sops.includes(index) ? "sop broken" : "sop");
      guest.style.display = docked().length ? "" : "none";
    };
  }
}
