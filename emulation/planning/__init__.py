"""From what a user named to a deployment that an engine can run.

`selection` loads the scenario and picks its protocol and objective, `deployment` gives each node
an address and a plan, and `limits` refuses a run that is too large.
"""
