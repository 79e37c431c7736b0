"""The emulated network.

`layout` plans it, `tc_commands` writes the `ip` and `tc` lines for that plan, `scripts` runs such
lines, and `builder` puts these together on the Mininet objects of `mininet_classes`.
"""
