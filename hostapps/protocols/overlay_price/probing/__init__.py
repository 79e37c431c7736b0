"""How hosts learn routes and capacities, which nobody tells them."""
