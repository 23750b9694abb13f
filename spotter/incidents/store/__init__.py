"""The incidents on disk: the schema, reads, writes and retention."""
