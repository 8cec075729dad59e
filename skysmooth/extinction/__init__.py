"""From colours to extinction: NICER, laws, NICEST, robust maps and cloud masses."""
