"""The simulation engine: any policy on any process. It is the definition that the solvers are tested against."""
