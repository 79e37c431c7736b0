# A single-rate session must slow down for the newcomer, and recover when it leaves. With any
# other delivery, the other receivers should not notice it.
name: hard-slow-joiner
description: "A slow receiver joins three fast ones, and leaves again"
defaults:
  link: {capacity: 10Mbit, delay: 5ms}
links:
  - {between: [s, r1]}
  - {between: [r1, r2], capacity: 2Mbit}
  - {between: [r2, a]}
  - {between: [r2, b]}
  - {between: [r2, c]}
  - {between: [r2, slow], capacity: 0.3Mbit}
sessions:
  - name: tv
    source: s
    receivers:
      - {host: a}
      - {host: b, parent: a}
      - {host: c, parent: a}
      - {host: slow, parent: b, join: 15s, leave: 30s}
duration: 45s
