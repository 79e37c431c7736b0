"""One reader for each format of network file. Each returns a `RawNetwork`."""
