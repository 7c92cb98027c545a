"""Users' own models, worlds and running servers."""
