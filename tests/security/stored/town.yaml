name: town
network: ../failures/compare-cleared-unrun/before
outages: all
