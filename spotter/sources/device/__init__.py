"""Line-in, or a scanner's USB audio."""
