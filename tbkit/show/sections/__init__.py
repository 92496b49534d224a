"""The logic behind the packaged notebooks, a module for each. It is internal, and can change in any release."""
