# A reconstruction of the 69-node case of Song et al. (doi:10.35833/MPCE.2024.000616), on the
# Taiwan Power Company system of Su and Lee (2003). docs/cases.md says which figures are whose.
format: 1
name: practical69
description: The left main transformer fails, and nodes 1 to 41 are dark from 10:00 to 14:00.
network:
  source: .
  source_voltage_pu: 1.03
  voltage_limits_pu: [0.95, 1.05]
  default_rating_a: 405.16
outage:
  start: "10:00"
  end: "14:00"
  faults: [{bus: left}]
interval_minutes: 15
switching_minutes: {remote: 0.5, manual: 30}
switches:
  - {name: S1, between: [3, 4], kind: remote}
  - {name: S2, between: [19, 20], kind: remote}
  - {name: S3, between: [23, 24], kind: remote}
  - {name: S4, between: [32, 33], kind: remote}
  - {name: S5, between: [46, 47], kind: remote}
  - {name: S6, between: [55, 56], kind: remote}
  - {name: T2, between: [2, 12], kind: remote}
  - {name: T3, between: [6, 69], kind: manual}
  - {name: T4, between: [14, 18], kind: manual}
  - {name: T6, between: [15, 25], kind: manual}
  - {name: T5, between: [20, 41], kind: remote}
  - {name: T1, between: [26, 28], kind: remote}
  - {name: S10, between: [left, 1], kind: remote}
  - {name: S11, between: [left, 11], kind: remote}
  - {name: S12, between: [left, 16], kind: remote}
  - {name: S13, between: [left, 29], kind: remote}
  - {name: S14, between: [left, 38], kind: remote}
loads:
  - {buses: all, profile: residential}
  - {buses: [21, 22, 33, 34], profile: commercial}
generators:
  - {buses: [4, 5, 41, 47, 48], rating_kw: 800, profile: wind}
  - {buses: [2, 3, 12, 13, 61, 62, 63], rating_kw: 600, profile: pv}
sops:
  - {name: SOP-1, terminals: [22, 33], rating_kva: 3500, loss: 0.01, road_node: J10}
  - {name: SOP-2, terminals: [10, 58], rating_kva: 3500, loss: 0.01, road_node: J3}
  - {name: SOP-3, terminals: [35, 50], rating_kva: 3500, loss: 0.01, road_node: J15}
trucks:
  - name: MES-1
    start_at: SOP-1
    power_kw: 1000
    capacity_kwh: 1000
    soc: {initial: 0.6, min: 0.2, max: 0.95}
    loss: 0.01
    driving_kw: 3
roads:
  # Rush hour doubles the time on the main street, J2 to J14, and adds less elsewhere.
  links:
    - {between: [J1, J2], minutes: 4}
    - {between: [J2, J3], minutes: 4}
    - {between: [J3, J4], minutes: 5}
    - {between: [J5, J6], minutes: 4}
    - {between: [J6, J7], minutes: 5}
    - {between: [J7, J8], minutes: 5}
    - {between: [J9, J10], minutes: 4}
    - {between: [J10, J11], minutes: 6}
    - {between: [J11, J12], minutes: 5}
    - {between: [J13, J14], minutes: 4}
    - {between: [J14, J15], minutes: 5}
    - {between: [J1, J5], minutes: 4}
    - {between: [J5, J9], minutes: 4}
    - {between: [J9, J13], minutes: 4}
    - {between: [J2, J6], minutes: 4, peak_minutes: 8}
    - {between: [J6, J10], minutes: 4, peak_minutes: 8}
    - {between: [J10, J14], minutes: 4, peak_minutes: 8}
    - {between: [J3, J7], minutes: 4}
    - {between: [J7, J11], minutes: 4}
    - {between: [J11, J15], minutes: 5}
    - {between: [J4, J8], minutes: 4}
    - {between: [J8, J12], minutes: 4}
    - {between: [J12, J15], minutes: 7}
  positions:
    J1: [0.4, 2.8]
    J2: [1.8, 2.9]
    J3: [3.3, 2.7]
    J4: [5.0, 2.9]
    J5: [0.3, 1.9]
    J6: [1.9, 1.9]
    J7: [3.4, 1.8]
    J8: [5.1, 1.9]
    J9: [0.4, 0.9]
    J10: [2.1, 0.8]
    J11: [3.5, 0.9]
    J12: [5.0, 0.8]
    J13: [0.5, -0.1]
    J14: [1.9, -0.2]
    J15: [3.1, -0.1]
  peak_factor: 1.3
  rush_hours: [["11:30", "13:00"]]
profiles:
  forecast: ../curves/day.csv
uncertainty:
  samples: 1000
  clusters: 3
  probability_margin: 0.1
  traffic_spread: 0.1
costs:
  unserved_per_kwh: 30
  energy_per_kwh: 0.076
  switch_operation: 1
