"""A mesh of real routing programs, each node in its own namespaces, on any medium."""
