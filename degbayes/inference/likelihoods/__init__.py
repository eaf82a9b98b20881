"""The likelihood of exact readings, from a few sums for each distinct step.

Each module serves one process, whose gain over a step is given by its mean and variance:

- `sums(gain, group)` reduces the gains to one column for each group of equal steps;
- `log_likelihood(sums, mean, variance, xp)` is the total of each group, in NumPy or PyTensor;
- `observe(pm, mean, variance, gain)` is the same likelihood as a PyMC distribution, one gain at a time.
"""

from types import ModuleType

from degbayes.inference.likelihoods import gamma, inverse_gaussian, wiener

LIKELIHOODS: dict[str, ModuleType] = {"wiener": wiener, "gamma": gamma, "inverse_gaussian": inverse_gaussian}
