"""The code that runs inside the namespaces: the supervisor, and the processes that it starts."""
