"""Makes what the second ear ships with. See models/README.md."""
