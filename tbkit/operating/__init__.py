"""Operating characteristics: a scenario's analyses, repeated on simulated trials and set against the truth."""
