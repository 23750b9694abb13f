"""A watched folder, into which a recorder writes its calls."""

from spotter.sources.folder.source import FolderSource, check_folder

__all__ = ["FolderSource", "check_folder"]
