# RFC 8867, Section 5.2. docs/guides/evaluate.md lists where we depart from it.
name: rfc8867-5.2
description: "Two flows follow a changing capacity"
defaults:
  link: {capacity: 20Mbit}
links:
  - {between: [r1, r2], capacity: 4Mbit, delay: 50ms, queue: 300ms}
  - {between: [s1, r1]}
  - {between: [s2, r1]}
  - {between: [r2, h1]}
  - {between: [r2, h2]}
sessions:
  - {name: flow1, source: s1, receivers: [h1]}
  - {name: flow2, source: s2, receivers: [h2]}
events:
  - {at: 25s, link: [r1, r2], capacity: 2Mbit, one_way: true}
  - {at: 50s, link: [r1, r2], capacity: 3.5Mbit, one_way: true}
  - {at: 75s, link: [r1, r2], capacity: 1Mbit, one_way: true}
  - {at: 100s, link: [r1, r2], capacity: 2Mbit, one_way: true}
duration: 125s
