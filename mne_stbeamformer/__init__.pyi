from . import datasets as datasets
from . import decoding as decoding
from . import oscillations as oscillations
from . import simulation as simulation
from . import stats as stats
from . import viz as viz

__version__: str
