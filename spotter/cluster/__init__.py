"""Recognition for many sites, on Ray Serve. Only this package imports Ray."""
