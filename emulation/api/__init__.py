"""The public functions and their results. Each calls the folders below, with little logic.

`lockstep` is not public: it is the calculation behind `rounds`.
"""
