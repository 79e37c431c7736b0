"""A whole scenario: how its entries fit together, and its phases through time."""
