"""The kinds of model: each is a `Plan` in a file of its own, named in `kinds`."""
