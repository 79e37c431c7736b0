"""The two engines, which run a deployment's agents on a network and take samples as they go.

`mininet` sends real packets in real or slowed time, and `sim` the same bytes in virtual time. A
*deployment* is a scenario with a protocol, and each node's address and plan. Each engine has a
function `run(deployment, sink)` that returns an `Outcome`. `interface` defines those types, and
`links` holds the model of a link that both engines follow. `cores` counts the processors.
`live` says what an engine offers besides for a run that is changed as it goes on.
"""
