"""Jobs that fit a model again and again: the yearly update, and the planning of samples."""
