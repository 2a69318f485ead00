until_s: 100
faults: [{bus: 5, on_s: 60, off_s: 60.06, trip: "branch:2:5"}]
channels: [vm_pu, motor_speed_pu]
sample_s: 0.02
relays: [{branch: "branch:3:4", settings: {reference: local}}]
