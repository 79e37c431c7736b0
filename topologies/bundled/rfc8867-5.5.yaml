# RFC 8867, Section 5.5. docs/guides/evaluate.md lists where we depart from it.
# Including the bottleneck, the flows' one-way delays are 10, 25, 50, 100 and 150 ms.
name: rfc8867-5.5
description: "Five flows with one-way delays of 10 to 150 ms"
defaults:
  link: {capacity: 20Mbit}
links:
  - {between: [r1, r2], capacity: 4Mbit, delay: 10ms, queue: 300ms}
  - {between: [s1, r1]}
  - {between: [s2, r1], delay: 15ms}
  - {between: [s3, r1], delay: 40ms}
  - {between: [s4, r1], delay: 90ms}
  - {between: [s5, r1], delay: 140ms}
  - {between: [r2, h1]}
  - {between: [r2, h2]}
  - {between: [r2, h3]}
  - {between: [r2, h4]}
  - {between: [r2, h5]}
sessions:
  - {name: flow1, source: s1, receivers: [h1]}
  - {name: flow2, source: s2, receivers: [{host: h2, join: 10s}]}
  - {name: flow3, source: s3, receivers: [{host: h3, join: 20s}]}
  - {name: flow4, source: s4, receivers: [{host: h4, join: 30s}]}
  - {name: flow5, source: s5, receivers: [{host: h5, join: 40s}]}
duration: 300s
