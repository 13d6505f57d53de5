from . import datasets as datasets
from . import decoding as decoding
from . import oscillations as oscillations
from . import simulation as simulation
from . import stats as stats
from . import viz as viz
from .erp.discriminate import apply_discriminator as apply_discriminator
from .erp.discriminate import make_discriminator as make_discriminator
from .erp.discriminator import Discriminator as Discriminator
from .erp.discriminator import read_discriminator as read_discriminator
from .erp.field_power import FieldPowerWindows as FieldPowerWindows
from .erp.field_power import find_field_power_windows as find_field_power_windows
from .erp.projection import sensor_projection as sensor_projection
from .erp.sliding_az import SlidingAz as SlidingAz
from .erp.sliding_az import compute_sliding_az as compute_sliding_az
from .source.dynamic import DynamicBeamformer as DynamicBeamformer
from .source.dynamic import dynamic_beamformer as dynamic_beamformer
from .source.task import DesignScore as DesignScore
from .source.task import TaskSpecificInverse as TaskSpecificInverse
from .source.task import task_specific_inverse as task_specific_inverse

__version__: str
