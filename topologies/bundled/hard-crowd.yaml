# Sixteen joins, and then their feedback, arrive together. Four of the newcomers are slower than
# the stream that they find.
name: hard-crowd
description: "Sixteen receivers join two others at the same moment"
defaults:
  link: {capacity: 5Mbit, delay: 5ms}
links:
  - {between: [s, r1]}
  - {between: [r1, r2], capacity: 1Mbit}
  - {between: [r2, r3]}
  - {between: [r2, r4]}
  - {between: [r3, h1]}
  - {between: [r4, h2]}
  - {between: [r3, h3]}
  - {between: [r4, h4]}
  - {between: [r3, h5]}
  - {between: [r4, h6]}
  - {between: [r3, h7]}
  - {between: [r4, h8]}
  - {between: [r3, h9]}
  - {between: [r4, h10]}
  - {between: [r3, h11]}
  - {between: [r4, h12]}
  - {between: [r3, h13]}
  - {between: [r4, h14]}
  - {between: [r3, h15], capacity: 0.5Mbit}
  - {between: [r4, h16], capacity: 0.5Mbit}
  - {between: [r3, h17], capacity: 0.5Mbit}
  - {between: [r4, h18], capacity: 0.5Mbit}
sessions:
  - name: tv
    source: s
    receivers:
      - {host: h1}
      - {host: h2, parent: h1}
      - {host: h3, parent: h1, join: 10s}
      - {host: h4, parent: h2, join: 10s}
      - {host: h5, parent: h1, join: 10s}
      - {host: h6, parent: h2, join: 10s}
      - {host: h7, parent: h1, join: 10s}
      - {host: h8, parent: h2, join: 10s}
      - {host: h9, parent: h3, join: 10s}
      - {host: h10, parent: h4, join: 10s}
      - {host: h11, parent: h3, join: 10s}
      - {host: h12, parent: h4, join: 10s}
      - {host: h13, parent: h3, join: 10s}
      - {host: h14, parent: h4, join: 10s}
      - {host: h15, parent: h5, join: 10s}
      - {host: h16, parent: h6, join: 10s}
      - {host: h17, parent: h5, join: 10s}
      - {host: h18, parent: h6, join: 10s}
duration: 30s
