name: Two-area system at 400 MW of export
network: two_area.raw
dynamics: two_area.dyr
measurements: readings.csv

outages:
  - branch:7:8:1
  - gen:1

faults:
  - bus: 8
    on_s: 1.0
    off_s: 1.1
  - name: on the tie, which then trips
    line: branch:8:9:1
    on_s: 1.0
    off_s: 1.1
    trip: branch:8:9:1

criteria:
  vm_min_pu: 0.94
  vm_max_pu: 1.06
  outage_vm_min_pu: 0.90
  loading_max_pct: 100
  damping_min_pct: 5
