from . import datasets as datasets
from . import decoding as decoding
from . import oscillations as oscillations
from . import simulation as simulation
from . import stats as stats
from . import viz as viz
from .components.alignment import align_template as align_template
from .study.amplitudes import compute_amplitudes as compute_amplitudes
from .study.fit import fit_study as fit_study
from .study.study import Study as Study
from .study.study import read_study as read_study
from .components.apply import apply_st_lcmv as apply_st_lcmv
from .components.beamformer import STBeamformer as STBeamformer
from .components.beamformer import read_st_lcmv as read_st_lcmv
from .discriminants.fit import apply_discriminator as apply_discriminator
from .discriminants.fit import make_discriminator as make_discriminator
from .discriminants.discriminator import Discriminator as Discriminator
from .discriminants.discriminator import read_discriminator as read_discriminator
from .discriminants.field_power import FieldPowerWindows as FieldPowerWindows
from .discriminants.field_power import (
    find_field_power_windows as find_field_power_windows,
)
from .components.drawn import draw_template as draw_template
from .components.lateralize import lateralize as lateralize
from .components.fit import make_st_lcmv as make_st_lcmv
from .components.latency import compute_latencies as compute_latencies
from .discriminants.projection import sensor_projection as sensor_projection
from .discriminants.sliding_az import SlidingAz as SlidingAz
from .discriminants.sliding_az import compute_sliding_az as compute_sliding_az
from .components.template import make_template as make_template
from .overlap.fit import deconvolve as deconvolve
from .overlap.realign import realign as realign
from .overlap.responses import Deconvolution as Deconvolution
from .sources.dynamic import dynamic_beamformer as dynamic_beamformer
from .sources.dynamic_model import DynamicBeamformer as DynamicBeamformer
from .sources.dynamic_model import read_dynamic_beamformer as read_dynamic_beamformer
from .sources.task import task_specific_inverse as task_specific_inverse
from .sources.task_model import TaskSpecificInverse as TaskSpecificInverse
from .sources.task_model import read_task_specific_inverse as read_task_specific_inverse
from .sources.task_score import DesignScore as DesignScore
from .sources.template_head import template_forward as template_forward

__version__: str
