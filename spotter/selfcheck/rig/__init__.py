"""What the drill and the soak share: a temporary site, its process, its peers and its audio."""
