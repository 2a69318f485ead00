name: Orchard Road
network: feeder.dss
measurements: [scada.csv, forecast.csv]
outages: [capacitor.village]
criteria:
  unbalance_max_pct: 2
