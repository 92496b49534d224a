"""Imputation from a hidden Markov model of the results (Rehal 2018, chapter 5)."""

from tbkit.impute.hidden_markov.imputer import hmm

__all__ = ["hmm"]
