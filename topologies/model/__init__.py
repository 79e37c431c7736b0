"""A whole scenario: how its entries fit together, and how it changes through time."""
