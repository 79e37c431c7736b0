# In an overlay, the relay's children must find a new parent, and then share the link r1-r2. In
# multicast it relays nothing, and its leaving takes the narrowest link out of the tree.
name: hard-relay-leaves
description: "A member that relays to three others leaves"
defaults:
  link: {capacity: 10Mbit, delay: 5ms}
links:
  - {between: [s, r1]}
  - {between: [r1, r2], capacity: 2Mbit}
  - {between: [r2, relay], capacity: 1.5Mbit, reverse: {capacity: 10Mbit}}
  - {between: [r2, a]}
  - {between: [r2, b]}
  - {between: [r2, c]}
sessions:
  - name: tv
    source: s
    receivers:
      - {host: relay, leave: 15s}
      - {host: a, parent: relay}
      - {host: b, parent: relay}
      - {host: c, parent: a}
duration: 35s
