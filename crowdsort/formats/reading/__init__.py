"""From files, as people save them, to rows: bytes, then text, then a table, then its meaning."""
