"""From a study to its report: run the notebooks, merge their blocks, render, and replace the outputs."""
