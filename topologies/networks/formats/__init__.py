"""One reader for each format of network file. Each gives a `Sketch`."""
