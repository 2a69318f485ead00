name: Closing the bank while the loop is open
network: .
outages: ["branch:west:hub + branch:west:town"]
banks: [whole, first]
criteria: {vm_min_pu: 0.97, vm_max_pu: 1.07}
