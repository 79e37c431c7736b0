# Each receiver is named after its round trip to the source, in ms. The narrowest link is first
# the farthest receiver's, and then the nearest one's.
name: hard-round-trips
description: "Round trips of 10 to 400 ms in one session"
links:
  - {between: [s, r], capacity: 10Mbit, delay: 2ms}
  - {between: [r, rtt10], capacity: 2Mbit, delay: 3ms}
  - {between: [r, rtt50], capacity: 1.5Mbit, delay: 23ms}
  - {between: [r, rtt150], capacity: 1.5Mbit, delay: 73ms}
  - {between: [r, rtt400], capacity: 1Mbit, delay: 198ms}
sessions:
  - {name: tv, source: s, receivers: [rtt10, rtt50, rtt150, rtt400]}
events:
  - {at: 25s, link: [r, rtt10], capacity: 0.5Mbit}
  - {at: 25s, link: [r, rtt400], capacity: 2Mbit}
duration: 50s
