"""How wear moves. A process knows nothing of thresholds or policies."""

from degbayes.system.processes.base import Process
from degbayes.system.processes.drift import Drift
from degbayes.system.processes.gamma import Gamma
from degbayes.system.processes.inverse_gaussian import InverseGaussian
from degbayes.system.processes.wiener import Wiener

PROCESSES: dict[str, type[Process]] = {
    "wiener": Wiener,
    "gamma": Gamma,
    "inverse_gaussian": InverseGaussian,
    "drift": Drift,
}
