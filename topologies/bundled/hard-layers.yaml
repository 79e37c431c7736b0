# At first b has room for one layer, and c for none. A layered stream does not fill a link, so the
# protocol must find the new room without seeing it used.
name: hard-layers
description: "A stream of three layers, on links that widen"
defaults:
  link: {delay: 10ms}
links:
  - {between: [s, r], capacity: 6Mbit}
  - {between: [r, a], capacity: 3Mbit}
  - {between: [r, b], capacity: 0.5Mbit}
  - {between: [r, c], capacity: 0.25Mbit}
sessions:
  - name: tv
    source: s
    delivery: multirate
    layers: [0.3Mbit, 0.5Mbit, 0.9Mbit]
    receivers: [a, b, c]
events:
  - {at: 15s, link: [r, b], capacity: 2Mbit}
  - {at: 15s, link: [r, c], capacity: 2Mbit}
duration: 45s
