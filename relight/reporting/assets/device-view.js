// The readings of trucks, crews, terminals and units, beside the maps.

/** An endless store has no figures, and is always full. */
const heldPercent = (energy, capacity) => (energy === null ? 100 : (100 * energy) / (capacity || 1));

class DeviceView {
  constructor(panel, scene) {
    this.scene = scene;
    const { terminals } = scene.grid;
    const firstUnit = terminals.length - scene.units.length;
    this.updates = [
      ...scene.trucks.map((truck, index) => this.addTruck(panel, truck, index)),
      ...scene.crews.map((crew, index) => this.addCrew(panel, crew, index)),
      ...scene.units.map((unit, index) => this.addUnit(panel, unit, index, firstUnit + index)),
      ...terminals.slice(0, firstUnit).map((each, index) => this.addTerminal(panel, each, index)),
    ];
  }

  show(frame) {
    for (const update of this.updates) update(frame);
  }

  addRow(panel, kind, name) {
    const row = addElement(panel, "div", `device ${kind}`);
    addElement(row, "span", "name", name).title = name;
    const [state, power] = ["state", "power"].map((part) => addElement(row, "span", part));
    return { row, state, power, bar: addElement(addElement(row, "span", "gauge"), "i") };
  }

  addTruck(panel, truck, index) {
    const { state, power, bar } = this.addRow(panel, "battery", truck.name);
    return (frame) => {
      const { doing, p_kw, energy_kwh } = frame.trucks[index];
      const percent = heldPercent(energy_kwh, truck.capacity_kwh);
      state.textContent = state.title = `${whole(percent)}%, ${doing}`;
      power.textContent = `${whole(p_kw)} kW`;
      bar.style.width = `${percent}%`;
    };
  }

  addCrew(panel, crew, index) {
    const { state } = this.addRow(panel, "crew-row", crew.name);
    return (frame) => (state.textContent = state.title = frame.crews[index]);
  }

  /** A unit is a terminal with a store behind it. Its gauge shows that store, unless it is endless. */
  addUnit(panel, unit, index, terminal) {
    const update = this.addTerminal(panel, this.scene.grid.terminals[terminal], terminal);
    const [state, bar] = [".state", "i"].map((part) => panel.lastChild.querySelector(part));
    return (frame) => {
      update(frame);
      const { energy_kwh, starting } = frame.units[index];
      if (starting) state.textContent = "starting";
      if (energy_kwh === null) return;
      const percent = heldPercent(energy_kwh, unit.capacity_kwh);
      state.prepend(`${whole(percent)}%, `);
      bar.style.width = `${percent}%`;
    };
  }

  addTerminal(panel, terminal, index) {
    const { row, state, power, bar } = this.addRow(panel, "converter", terminal.name);
    return (frame) => {
      const { mode, p_kw, q_kvar } = frame.terminals[index];
      const source = mode === "off" ? null : this.scene.sources[frame.source[terminal.bus]];
      row.style.color = source?.colour ?? "";
      state.textContent = this.scene.modes[mode];
      power.textContent = `${whole(p_kw)} kW`;
      power.title = `${whole(q_kvar)} kvar`;
      bar.style.width = `${(100 * Math.hypot(p_kw, q_kvar)) / (terminal.rating_kva || 1)}%`;
    };
  }
}
