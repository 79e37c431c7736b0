"""How hosts learn routes and latencies, which nobody tells them.

prober.py       Carries out a server's orders to measure
markers.py      Small timed packets, which destinations and routers answer
traceroute.py   The routers on the way to a destination
latency.py      Which members are nearest
"""
