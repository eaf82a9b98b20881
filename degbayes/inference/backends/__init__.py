"""Ways to sample a posterior. The graph defines it; the others are accelerators, which tests hold to the graph.

Each imports PyMC only when it runs.
"""
