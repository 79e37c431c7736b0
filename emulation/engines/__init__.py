"""The two engines, which run a deployment's agents on a network and take samples as they go.

`mininet` sends real packets in real time, and `sim` sends the same bytes in virtual time. Each has
a function `run(deployment, sink)` that returns an `Outcome`. `interface` defines those types, and
`shaping` holds the model of a link's capacity that both engines follow.
"""
