network: ../../../../examples/two-area/two_area.raw
dynamics: ../../../../examples/two-area/two_area.dyr
criteria: {vm_min_pu: 0.94, vm_max_pu: 1.06, damping_min_pct: 1}
until_s: 5
faults: [{bus: 6, on_s: 10, off_s: 11}]
