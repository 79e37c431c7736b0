# An overlay must relay through the uplinks. Multicast sends only its feedback there, which from
# 15 s on shares one of them with an upload.
name: hard-slow-uplinks
description: "Homes whose uplinks are a quarter to a tenth of their downlinks"
defaults:
  link: {delay: 10ms}
links:
  - {between: [s, isp], capacity: 10Mbit}
  - {between: [isp, a], capacity: 4Mbit, reverse: {capacity: 1Mbit}}
  - {between: [isp, b], capacity: 3Mbit, reverse: {capacity: 0.6Mbit}}
  - {between: [isp, c], capacity: 2Mbit, reverse: {capacity: 0.2Mbit}}
  - {between: [isp, d], capacity: 2Mbit, reverse: {capacity: 0.2Mbit}}
  - {between: [isp, e], capacity: 1Mbit, reverse: {capacity: 0.1Mbit}}
sessions:
  - name: tv
    source: s
    receivers:
      - {host: a}
      - {host: b}
      - {host: c, parent: a}
      - {host: d, parent: a}
      - {host: e, parent: b}
cross_traffic:
  - {source: a, destination: s, rate: 0.4Mbit, start: 15s}
duration: 30s
