until_s: 110
load_changes: [{element: "load:2", at_s: 2, p_mw: 2500, over_s: 100}]
channels: ["vm_pu:2", "vm_pu:4", "vm_pu:5", efd_pu]
sample_s: 0.04
relays:
  - name: tie
    branch: branch:5:4
    opens: branch:2:4
    settings: {reference: local}
  - name: under-voltage  # It only watches, for comparison.
    branch: branch:5:4
    settings: {trip_vm_pu: 0.8}
