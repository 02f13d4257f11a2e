"""`kind: cmg`: IMEX, STARS and GEM decks and their results."""

from simulators.cmg.simulator import Cmg

__all__ = ["Cmg"]
