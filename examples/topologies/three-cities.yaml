# yaml-language-server: $schema=../../docs/scenario.schema.json
description: An overlay on a link list from a spreadsheet
network: three-cities.csv
sessions:
  - name: concert
    source: studio
    receivers:
      - {host: Luca}
      - {host: Anna, parent: Luca}
      - {host: Zoé}
protocol: overlay-price
