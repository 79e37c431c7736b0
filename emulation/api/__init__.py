"""The public functions and their results. Each joins the layers below it, and holds little logic.

`lockstep` is not public: it is the calculation behind `rounds`.
"""
