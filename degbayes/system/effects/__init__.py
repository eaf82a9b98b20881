"""Ways in which units or readings differ."""

from degbayes.system.effects.bands import Bands
from degbayes.system.effects.base import Effect
from degbayes.system.effects.correlated import CorrelatedEffects
from degbayes.system.effects.gauge import Gauge
from degbayes.system.effects.groups import Groups
from degbayes.system.effects.onset import Onset
from degbayes.system.effects.origin import Origin
from degbayes.system.effects.outliers import Outliers
from degbayes.system.effects.repair import Repair
from degbayes.system.effects.spacing import Spacing
from degbayes.system.effects.stress import Stresses
from degbayes.system.effects.threshold import Threshold
from degbayes.system.effects.transform import Transform
from degbayes.system.effects.unit_speed import UnitSpeed
from degbayes.system.effects.wander import Wander

__all__ = ["EFFECTS", "Bands", "Effect", "Gauge", "Groups", "Origin", "Outliers", "Repair", "Stresses", "UnitSpeed"]

EFFECTS: dict[str, type[Effect]] = {
    "unit_speed": UnitSpeed,
    "gauge": Gauge,
    "bands": Bands,
    "origin": Origin,
    "threshold": Threshold,
    "onset": Onset,
    "wander": Wander,
    "outliers": Outliers,
    "repair": Repair,
    "stress": Stresses,
    "spacing": Spacing,
    "groups": Groups,
    "transform": Transform,
    "correlated": CorrelatedEffects,
}
