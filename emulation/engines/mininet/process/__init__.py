"""The processes inside the namespaces: the supervisor, and those that it forks."""
