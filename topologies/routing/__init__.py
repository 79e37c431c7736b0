"""Routes through a network, and the trees of overlays."""
