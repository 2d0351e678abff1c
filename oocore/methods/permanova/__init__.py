"""Anderson's PERMANOVA: a linear model's terms, their sums of squared distances, and a test of each."""

from oocore.design.terms import Factor, Model, Term, added, model_of
from oocore.methods.permanova.testing import TermDesign, TermTest

__all__ = ["Factor", "Model", "Term", "TermDesign", "TermTest", "added", "model_of"]
