# RFC 8867, Section 5.1. docs/guides/evaluate.md lists where we depart from it.
name: rfc8867-5.1-50ms
description: "One flow follows a changing capacity, 50 ms one way"
defaults:
  link: {capacity: 20Mbit}
links:
  - {between: [r1, r2], capacity: 1Mbit, delay: 50ms, queue: 300ms}
  - {between: [s1, r1]}
  - {between: [r2, h1]}
sessions:
  - {name: flow1, source: s1, receivers: [h1]}
events:
  - {at: 40s, link: [r1, r2], capacity: 2.5Mbit, one_way: true}
  - {at: 60s, link: [r1, r2], capacity: 0.6Mbit, one_way: true}
  - {at: 80s, link: [r1, r2], capacity: 1Mbit, one_way: true}
duration: 100s
