"""What one life's readings say: their likelihood, and the unit's speed and level.

A *filter* is a kernel that runs through a life at a known speed. The `integrator` averages over the speed.
"""
