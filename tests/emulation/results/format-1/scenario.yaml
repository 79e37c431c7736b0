format: 1
name: saved
defaults:
  link: {delay: 1ms}
links:
  - {between: [s, r], capacity: 1Mbit}
  - {between: [r, a], capacity: 2Mbit}
  - {between: [r, =b], capacity: 2Mbit}
sessions:
  - name: stream
    source: s
    delivery: overlay
    receivers:
      - {host: a}
      - {host: =b, join: 1s}
protocol: {name: overlay-price}
packet_size: 500
duration: 2s
seed: 0
