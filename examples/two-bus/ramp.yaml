until_s: 80
load_changes: [{element: "load:2", at_s: 2, p_mw: 700, over_s: 70}]
channels: ["vm_pu:2", load_mw]
relays: [{branch: "branch:1:2"}]
