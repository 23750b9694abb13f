"""`spotter init`: sets a site up by asking, or from flags."""
