"""Tables to catalogues: formats, column finding and cleaning."""
