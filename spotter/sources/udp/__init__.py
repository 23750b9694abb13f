"""Live audio in datagrams."""
