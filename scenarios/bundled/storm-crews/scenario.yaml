format: 1
name: storm-crews
description: >-
  The gale of storm, on the same grid. Two crews must repair its three faults and work the manual
  ties, on the roads that the flood and the traffic hinder.
network:
  source: ../storm
  source_voltage_pu: 1.03
  voltage_limits_pu: [0.95, 1.05]
outage:
  start: "21:00"
  end: "05:00"
  faults:
    - {between: [west, A1], repair_hours: 2}
    - {between: [B2, B3], repair_hours: 3}
interval_minutes: 15
plant_step_minutes: 5
switching_minutes: {remote: 0.5, manual: 30}
switches:
  - {name: SA1, between: [west, A1], kind: remote}
  - {name: SA3, between: [A2, A3], kind: remote}
  - {name: SA6, between: [A5, A6], kind: remote}
  - {name: SB1, between: [west, B1], kind: remote}
  - {name: SB3, between: [B2, B3], kind: remote}
  - {name: SB6, between: [B5, B6], kind: remote}
  - {name: SC1, between: [east, C1], kind: remote}
  - {name: SC4, between: [C3, C4], kind: remote}
  - {name: SD1, between: [east, D1], kind: remote}
  - {name: T1, between: [A4, D4], kind: remote}
  - {name: T2, between: [B4, C4], kind: remote}
  - {name: T3, between: [A2, B2], kind: remote}
  - {name: T4, between: [A6, D2], kind: manual}
  - {name: T5, between: [B6, C2], kind: manual}
loads:
  - {buses: all, profile: residential}
  - {buses: [B3, D2], profile: commercial}
  - {buses: [A4], priority: 5}  # the hospital
  - {buses: [B5, C5], priority: 2}  # the waterworks and the rest centre
generators:
  - {buses: [B7, D6], rating_kw: 400, profile: gale}
sops:
  - {name: SOP-1, terminals: [A7, B7], rating_kva: 800, road_node: harbour, docks: 2}
  - {name: SOP-2, terminals: [B1, C7], rating_kva: 600, road_node: mill}
  - {name: SOP-3, terminals: [A1, D7], rating_kva: 400, road_node: quarry}
trucks:
  - {name: MES-1, start_at: depot, power_kw: 500, capacity_kwh: 800, soc: {initial: 0.9}}
  - {name: MES-2, start_at: SOP-3, power_kw: 300, capacity_kwh: 500, soc: {initial: 0.7}}
crews:
  - {name: RC, count: 2, start_at: depot}
roads:
  links:
    - {between: [depot, cross], minutes: 3}
    - {between: [depot, mill], minutes: 5}
    - {between: [depot, quarry], minutes: 5}
    - {between: [quarry, ridge], minutes: 7}
    - {between: [ridge, cross], minutes: 5}
    - {between: [ridge, church], minutes: 6}
    - {between: [church, harbour], minutes: 5}
    - {between: [cross, ford], minutes: 4}
    - {between: [ford, harbour], minutes: 4}
    - {between: [cross, station], minutes: 5}
    - {between: [mill, station], minutes: 7}
    - {between: [station, beach], minutes: 6}
    - {between: [beach, harbour], minutes: 5}
  positions:
    depot: [2, 2.2]
    cross: [3.5, 2.3]
    ford: [5.3, 2.1]
    harbour: [7, 2.25]
    quarry: [1, 3.75]
    ridge: [3.8, 4.1]
    church: [6.2, 3.9]
    mill: [1, 0.75]
    station: [3.8, 0.5]
    beach: [6.3, 0.4]
events:
  - {at: "21:02", road_closes: ford}
  - {at: "21:45", road_slows: [ridge, church], factor: 2}
  - {at: "22:10", fault: {between: [C3, C4], repair_hours: 1.5}}
profiles:
  forecast: ../curves/day.csv
uncertainty:
  generation_spread: 0.25
  correlation_minutes: 45
  probability_margin: 0.1
  traffic_spread: 0.15
