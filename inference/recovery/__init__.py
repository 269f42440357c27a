"""How well `fit_pattern` recovers known parameters. Run `python -m inference.recovery --help`."""
