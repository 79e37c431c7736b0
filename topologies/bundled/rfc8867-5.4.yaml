# RFC 8867, Section 5.4. docs/guides/evaluate.md lists where we depart from it.
name: rfc8867-5.4
description: "Three flows start 20 s apart on one link"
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
  - {name: flow2, source: s2, receivers: [{host: h2, join: 20s}]}
  - {name: flow3, source: s3, receivers: [{host: h3, join: 40s}]}
duration: 120s
