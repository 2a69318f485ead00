until_s: 75
load_changes: [{element: "load:city", at_s: 5, p_mw: 1300, over_s: 65}]
trips: [{element: "branch:hub:north", at_s: 1}, {element: "branch:south:west", at_s: 1}]
channels: ["vm_pu:city", "vm_pu:tie", "vm_pu:hub", efd_pu]
sample_s: 0.04
relays: [{name: tie, branch: "branch:hub:tie", opens: "branch:city:tie", settings: {reference: local}}]
