"""Each part's own stress at the nodes that several materials share."""
