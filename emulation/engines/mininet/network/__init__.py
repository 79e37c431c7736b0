"""The network inside the namespaces: what to build, and building it with Mininet and tc."""
