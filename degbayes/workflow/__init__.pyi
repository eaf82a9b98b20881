from . import batch as batch
from . import cluster as cluster
from . import compiling as compiling
from . import examples as examples
from . import plan as plan
from . import starter as starter
from . import study as study
from .job import Job as Job
