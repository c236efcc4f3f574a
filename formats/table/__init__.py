"""One reader for tables of any kind, as people really save them."""
