format: 1
name: small
description: >-
  A village loses its western substation for two hours. The ties are weak, and the clinic's end of
  the feeder leans on an SOP with a thin line behind it, so the battery truck is worth moving.
network:
  source: .
  source_voltage_pu: 1.03
  voltage_limits_pu: [0.95, 1.05]
outage:
  start: "16:00"
  end: "18:00"
  faults: [{bus: west}]
interval_minutes: 15
switching_minutes: {remote: 0.5, manual: 30}
switches:
  - {name: S1, between: [west, 1], kind: remote}
  - {name: S2, between: [2, 3], kind: remote}
  - {name: S3, between: [west, 5], kind: remote}
  - {name: T1, between: [3, 9], kind: manual}
  - {name: T2, between: [2, 7], kind: remote}
loads:
  - {buses: all, profile: residential}
  - {buses: [3, 7, 10], profile: commercial}
  - {buses: [3], priority: 3}  # the clinic
generators:
  - {buses: [3], rating_kw: 300, profile: pv}
  - {buses: [7], rating_kw: 400, profile: wind}
sops:
  - {name: SOP-1, terminals: [4, 10], rating_kva: 1000, loss: 0.01, road_node: clinic}
  - {name: SOP-2, terminals: [5, 7], rating_kva: 500, loss: 0.01, road_node: farm}
trucks:
  - name: MES-1
    start_at: SOP-2
    power_kw: 400
    capacity_kwh: 500
    soc: {initial: 0.8, min: 0.2, max: 0.95}
roads:
  links:
    - {between: [farm, bridge], minutes: 4}
    - {between: [bridge, square], minutes: 3}
    - {between: [square, clinic], minutes: 4}
    - {between: [farm, hill], minutes: 9}
    - {between: [hill, clinic], minutes: 8}
    - {between: [hill, square], minutes: 6}
  positions: {farm: [2, 0], bridge: [3.2, 0.5], square: [3.8, 1.3], clinic: [4.5, 2], hill: [2.2, 2.4]}
  peak_factor: 1.5
  rush_hours: [["17:00", "18:30"]]
profiles:
  forecast: ../curves/day.csv
uncertainty:
  probability_margin: 0.1
