"""Arrays in, arrays out. Nothing here knows of trials, pandas or files."""
