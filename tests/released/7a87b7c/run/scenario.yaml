format: 1
name: five-flows
description: 'Cui''s example: an overlay of five receivers on seven shared links'
defaults:
  link: {delay: 1ms, duplex: shared}
  receiver: {min: 1Mbit, max: 35Mbit}
links:
  - {between: [h0, r1], capacity: 6Mbit}
  - {between: [r1, h1], capacity: 3Mbit}
  - {between: [r1, h2], capacity: 8Mbit}
  - {between: [r1, r2], capacity: 15Mbit}
  - {between: [r2, h3], capacity: 10Mbit}
  - {between: [r2, h4], capacity: 2Mbit}
  - {between: [r2, h5], capacity: 2Mbit}
sessions:
  - name: stream
    source: h0
    delivery: overlay
    receivers:
      - {host: h1}
      - {host: h2}
      - {host: h3, parent: h2}
      - {host: h4, parent: h3}
      - {host: h5, parent: h3}
protocol: {name: overlay-price}
duration: 1s
seed: 0
