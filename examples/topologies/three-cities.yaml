# yaml-language-server: $schema=../../docs/scenario.schema.json
description: An overlay on a link list from a spreadsheet
network: three-cities.csv
sessions:
  - name: concert
    source: studio
    receivers:
      - {host: Desktop}
      - {host: Laptop, parent: Desktop}
      - {host: Zoé}
protocol: overlay-price
