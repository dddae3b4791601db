# The cone relaxation is not exact here. False currents would draw the voltage down and let more of
# the solar farm's power through, which is worth far more than their losses cost. Compare
# `relight validate sunny --no-repair` with `relight validate sunny`.
format: 1
name: sunny
description: >-
  A town hangs on one weak tie at noon. A solar farm 12 km out could serve the rest, but its
  voltage reaches the upper limit first.
network:
  source: .
  source_voltage_pu: 1.03
  voltage_limits_pu: [0.95, 1.05]
outage:
  start: "11:30"
  end: "13:30"
  faults: [{between: [west, 1]}]
interval_minutes: 15
switches:
  - {name: S1, between: [west, 1], kind: remote}
  - {name: T1, between: [3, 4], kind: remote}
loads:
  - {buses: all, profile: residential}
  - {buses: [1, 2], profile: commercial}
generators:
  - {name: solar-farm, buses: [8], rating_kw: 3000, profile: clear_sky}
profiles:
  forecast: ../curves/day.csv
uncertainty:
  generation_spread: 0.05
  probability_margin: 0.1
