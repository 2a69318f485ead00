network: ../../../../examples/two-area/two_area.raw
criteria: {vm_min_pu: 0.94, vm_max_pu: 1.06, damping_min_pct: 1}
faults: [{bus: 6, on_s: 1, off_s: 2}]
