"""Learning a model's parameters. The modules that import PyMC are loaded only when they are needed."""

from degbayes.numerics.cache import give_pytensor_a_folder

give_pytensor_a_folder()
