"""Finished calls, posted by a recorder."""

from spotter.sources.upload.source import UploadSource

__all__ = ["UploadSource"]
