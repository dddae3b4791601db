# A balanced equivalent of the IEEE PES 123-node test feeder, with the fault of Song et al.
# (doi:10.35833/MPCE.2024.000616). docs/cases.md says which figures are whose.
format: 1
name: ieee123
description: The trunk line 8-13 is lost from 14:00 to 18:00, with 3190 kW of load behind it.
network:
  source: .
  source_voltage_pu: 1.03
  voltage_limits_pu: [0.95, 1.05]
outage:
  start: "14:00"
  end: "18:00"
  faults: [{between: [8, 13]}]
interval_minutes: 15
switching_minutes: {remote: 0.5, manual: 30}
switches:
  - {name: S1, between: [150, 149], kind: remote}
  - {name: S2, between: [13, 152], kind: remote}
  - {name: S3, between: [18, 135], kind: remote}
  - {name: S4, between: [60, 160], kind: remote}
  - {name: S5, between: [97, 197], kind: remote}
  - {name: T1, between: [450, 451], kind: manual}  # to the neighbouring feeder
  - {name: T2, between: [151, 300], kind: remote}
  - {name: T3, between: [54, 94], kind: manual}
loads:
  - {buses: all, profile: residential}
  - buses: [35, 37, 38, 39, 41, 42, 43, 45, 46, 47, 48, 49, 50, 51, 76, 77, 86, 87, 88, 90, 92, 94,
            95, 96, 102, 103, 104, 106, 107, 109, 111, 112, 113, 114]
    profile: commercial
generators:
  - {buses: [29, 47, 76, 87, 105], rating_kw: 150, profile: pv}
  - {buses: [250, 82], rating_kw: 200, profile: wind}
sops:
  - {name: SOP-1, terminals: [8, 52], rating_kva: 1000, loss: 0.01, road_node: J2}
  - {name: SOP-2, terminals: [64, 108], rating_kva: 1000, loss: 0.01, road_node: J7}
  - {name: SOP-3, terminals: [30, 48], rating_kva: 1000, loss: 0.01, road_node: J10}
trucks:
  - name: MES-1
    start_at: SOP-2
    power_kw: 1000
    capacity_kwh: 1000
    soc: {initial: 0.6, min: 0.2, max: 0.95}
    loss: 0.01
    driving_kw: 3
roads:
  links:
    - {between: [J1, J2], minutes: 3}
    - {between: [J2, J3], minutes: 4, peak_minutes: 8}
    - {between: [J3, J4], minutes: 3}
    - {between: [J5, J6], minutes: 3}
    - {between: [J6, J7], minutes: 5}
    - {between: [J7, J8], minutes: 3}
    - {between: [J9, J10], minutes: 3}
    - {between: [J10, J11], minutes: 4}
    - {between: [J11, J12], minutes: 3}
    - {between: [J1, J5], minutes: 3}
    - {between: [J5, J9], minutes: 3}
    - {between: [J2, J6], minutes: 4}
    - {between: [J6, J10], minutes: 3}
    - {between: [J3, J7], minutes: 4, peak_minutes: 8}
    - {between: [J7, J11], minutes: 3, peak_minutes: 6}
    - {between: [J4, J8], minutes: 4}
    - {between: [J8, J12], minutes: 3}
  positions:
    J1: [100, 420]
    J2: [480, 430]
    J3: [1000, 420]
    J4: [1450, 400]
    J5: [120, 760]
    J6: [520, 760]
    J7: [1000, 840]
    J8: [1480, 800]
    J9: [150, 1080]
    J10: [560, 1060]
    J11: [1020, 1150]
    J12: [1450, 1120]
  peak_factor: 1.3
  rush_hours: [["16:30", "18:30"]]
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
