# RFC 8867, Section 5.3. docs/guides/evaluate.md lists where we depart from it.
name: rfc8867-5.3
description: "A flow each way, so that feedback crosses a full link"
defaults:
  link: {capacity: 20Mbit}
links:
  - {between: [r1, r2], capacity: 2Mbit, delay: 50ms, queue: 300ms}
  - {between: [s1, r1]}
  - {between: [r2, h1]}
  - {between: [s2, r2]}
  - {between: [r1, h2]}
sessions:
  - {name: forward, source: s1, receivers: [h1]}
  - {name: backward, source: s2, receivers: [h2]}
events:
  - {at: 20s, link: [r1, r2], capacity: 1Mbit, one_way: true}
  - {at: 40s, link: [r1, r2], capacity: 0.5Mbit, one_way: true}
  - {at: 60s, link: [r1, r2], capacity: 2Mbit, one_way: true}
  - {at: 35s, link: [r2, r1], capacity: 0.8Mbit, one_way: true}
  - {at: 70s, link: [r2, r1], capacity: 2Mbit, one_way: true}
duration: 100s
