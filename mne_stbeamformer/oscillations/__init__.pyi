from .demodulation import demodulate as demodulate
from .indices import lateralization_index as lateralization_index
from .indices import modulation_index as modulation_index
from .planar import planar_gradient as planar_gradient
from .power import sliding_band_power as sliding_band_power
from .power import window_folds as window_folds
from .transformer import BandPower as BandPower
