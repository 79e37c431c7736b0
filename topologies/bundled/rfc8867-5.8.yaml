# RFC 8867, Section 5.8. docs/guides/evaluate.md lists where we depart from it.
name: rfc8867-5.8
description: "One of three flows pauses for 20 s"
defaults:
  link: {capacity: 20Mbit}
links:
  - {between: [r1, r2], capacity: 3.5Mbit, delay: 50ms, queue: 300ms}
  - {between: [s1, r1]}
  - {between: [s2, r1]}
  - {between: [s3, r1]}
  - {between: [r2, h1]}
  - {between: [r2, h2]}
  - {between: [r2, h3]}
sessions:
  - {name: flow1, source: s1, receivers: [h1]}
  - {name: flow2, source: s2, receivers: [h2]}
  - {name: flow3, source: s3, receivers: [h3]}
events:
  - {at: 40s, leave: h2}
  - {at: 60s, join: h2}
duration: 120s
