"""The study file, and running the analyses that it lists."""
