# The queue keeps its length in packets, so after the cut it holds two seconds. Whatever tells the
# source of the cut must wait there too.
name: hard-deep-cut
description: "The bottleneck falls to a twentieth of its capacity"
defaults:
  link: {capacity: 25Mbit, delay: 10ms}
links:
  - {between: [s, r1]}
  - {between: [r1, r2], capacity: 10Mbit}
  - {between: [r2, a]}
  - {between: [r2, b]}
sessions:
  - {name: tv, source: s, receivers: [a, b]}
events:
  - {at: 12s, link: [r1, r2], capacity: 0.5Mbit}
duration: 45s
