// The readings of trucks and SOP terminals, beside the maps.

class DeviceView {
  constructor(panel, scene) {
    this.scene = scene;
    this.updates = [
      ...scene.trucks.map((truck, index) => this.addTruck(panel, truck, index)),
      ...scene.grid.terminals.map((terminal, index) => this.addTerminal(panel, terminal, index)),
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
      const percent = (100 * energy_kwh) / (truck.capacity_kwh || 1);
      state.textContent = state.title = `${whole(percent)}%, ${doing}`;
      power.textContent = `${whole(p_kw)} kW`;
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
