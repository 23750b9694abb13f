"""Live audio in datagrams."""

from spotter.sources.udp.source import UdpSource, check_udp

__all__ = ["UdpSource", "check_udp"]
