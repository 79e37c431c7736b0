"""Sweeps: a grid of settings and seeds, run into one table.

`grid` checks what was asked for, and `folder` knows which runs are still missing. `dispatch`
hands those to `processes` here or on a `cluster`, whose `worker` has processes of its own. In each,
`runner` performs them. `result` reads the folder into `figures` and their `intervals`.
"""
