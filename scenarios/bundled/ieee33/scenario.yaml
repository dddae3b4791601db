# The 33-bus feeder of Baran and Wu (IEEE Transactions on Power Delivery 4(2), 1989), with faults,
# sources and crews of our own. docs/cases.md says which figures are whose.
format: 1
name: ieee33
description: >-
  Five lines are down at 10:00. Two diesel generators, a battery and a battery truck carry islands
  while two crews repair.
network:
  source: .
  voltage_limits_pu: [0.9, 1.05]
outage:
  start: "10:00"
  end: "18:00"
  faults:
    - {between: [2, 3], repair_hours: 3}
    - {between: [11, 12], repair_hours: 1.5}
    - {between: [19, 20], repair_hours: 2}
    - {between: [23, 24], repair_hours: 1}
    - {between: [27, 28], repair_hours: 2}
interval_minutes: 15
switches:
  - {name: S1, between: [3, 4]}
  - {name: S2, between: [6, 7]}
  - {name: S3, between: [9, 10]}
  - {name: S4, between: [12, 13]}
  - {name: S5, between: [15, 16]}
  - {name: S6, between: [2, 19]}
  - {name: S7, between: [3, 23]}
  - {name: S8, between: [6, 26]}
  - {name: S9, between: [28, 29]}
  - {name: S10, between: [31, 32]}
  - {name: T1, between: [21, 8]}
  - {name: T2, between: [9, 15]}
  - {name: T3, between: [12, 22]}
  - {name: T4, between: [18, 33]}
  - {name: T5, between: [25, 29]}
loads:
  - {buses: all, profile: residential}
  - {buses: [24, 25, 30], profile: commercial}
  - {buses: [8, 24, 30], priority: 3}
generators:
  - {name: DG1, buses: [7], rating_kw: 600, rating_kva: 750, grid_forming: true,
     fuel_per_kwh: 0.4, fuel_kwh: 5000, start_minutes: 5}
  - {name: DG2, buses: [30], rating_kw: 800, rating_kva: 1000, grid_forming: true,
     fuel_per_kwh: 0.4, fuel_kwh: 5000, start_minutes: 5}
storage:
  - {name: B1, bus: 24, power_kw: 300, capacity_kwh: 1000, grid_forming: true}
docks:
  - {name: D1, bus: 18, connect_minutes: 10}
  - {name: D2, bus: 25, connect_minutes: 10}
trucks:
  - {name: MES-1, start_at: depot, power_kw: 500, capacity_kwh: 1500, soc: {initial: 0.9}}
crews:
  - {name: RC, count: 2, start_at: depot}
roads: {follow_lines: true, minutes_per_branch: 4}
profiles:
  forecast: ../curves/day.csv
