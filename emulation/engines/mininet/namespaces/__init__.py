"""Running a function in new namespaces: `launch` is the caller's side, `isolate` the other."""
