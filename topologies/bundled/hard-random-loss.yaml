# Each receiver loses 1% of its packets, though no queue is full. Some receiver misses 11% of them,
# so a source that slows down for every loss starves: the loss path multiplicity problem.
name: hard-random-loss
description: "Twelve receivers each lose 1% of their packets, independently"
defaults:
  link: {capacity: 5Mbit, delay: 5ms}
links:
  - {between: [s, r1]}
  - {between: [r1, r2], capacity: 1Mbit}
  - {between: [r2, h1], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h2], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h3], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h4], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h5], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h6], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h7], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h8], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h9], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h10], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h11], loss: 1%, reverse: {loss: 0}}
  - {between: [r2, h12], loss: 1%, reverse: {loss: 0}}
sessions:
  - name: tv
    source: s
    receivers:
      - {host: h1}
      - {host: h2, parent: h1}
      - {host: h3, parent: h1}
      - {host: h4, parent: h1}
      - {host: h5, parent: h2}
      - {host: h6, parent: h2}
      - {host: h7, parent: h2}
      - {host: h8, parent: h3}
      - {host: h9, parent: h3}
      - {host: h10, parent: h3}
      - {host: h11, parent: h4}
      - {host: h12, parent: h4}
duration: 25s
