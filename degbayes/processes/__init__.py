"""How wear moves. A process knows nothing of thresholds or policies."""

from degbayes.processes.base import Process
from degbayes.processes.drift import Drift
from degbayes.processes.gamma import Gamma
from degbayes.processes.inverse_gaussian import InverseGaussian
from degbayes.processes.wiener import Wiener

PROCESSES: dict[str, type[Process]] = {
    "wiener": Wiener,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "drift": Drift,
}
