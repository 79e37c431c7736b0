# RFC 8867, Section 5.6. docs/guides/evaluate.md lists where we depart from it.
name: rfc8867-5.6-300ms
description: "One flow beside TCP, with a queue of 300 ms (needs Mininet)"
defaults:
  link: {capacity: 20Mbit}
links:
  - {between: [r1, r2], capacity: 2Mbit, delay: 50ms, queue: 300ms}
  - {between: [s1, r1]}
  - {between: [s2, r1]}
  - {between: [r2, h1]}
  - {between: [r2, h2]}
sessions:
  - {name: flow1, source: s1, receivers: [{host: h1, join: 5s}]}
tcp_flows:
  - {source: s2, destination: h2, congestion_control: reno}
duration: 120s
