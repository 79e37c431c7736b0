"""The entries of a scenario, such as a link or a session. Each checks its own values.

An entry is a frozen pydantic model. Its constructor takes the keys of a scenario file, with values
as a user writes them (`capacity="10Mbit"`). Its attributes hold numbers, and have the unit in their
name (`capacity_mbps`). The first paragraph of an entry's docstring, and the docstrings of its
fields, become the descriptions in docs/scenario.schema.json.
"""
