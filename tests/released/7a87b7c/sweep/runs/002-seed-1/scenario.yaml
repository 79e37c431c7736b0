format: 1
name: forked-max-min
description: 'Sarkar''s example: max-min rates for a multirate group beside a unicast flow'
defaults:
  link: {delay: 1ms}
links:
  - {between: [s, a], capacity: 6Mbit}
  - {between: [a, b], capacity: 10Mbit}
  - {between: [a, c], capacity: 8Mbit}
  - {between: [b, h1], capacity: 5Mbit}
  - {between: [b, h2], capacity: 1Mbit}
  - {between: [c, h3], capacity: 3Mbit}
  - {between: [c, h4], capacity: 2.5Mbit}
sessions:
  - name: group
    source: s
    delivery: multirate
    receivers:
      - {host: h1}
      - {host: h2}
      - {host: h3}
  - name: solo
    source: s
    delivery: multirate
    receivers:
      - {host: h4}
utilization: 0.9
protocol: {name: stateless-maxmin}
duration: 500ms
seed: 1
