"""The way from the caller into fresh namespaces, and back."""
