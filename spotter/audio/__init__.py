"""Audio in; segments and signals out. `frontend` serves one channel, and `files` a recording."""
