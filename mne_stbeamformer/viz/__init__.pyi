from .attention import plot_angle_errors as plot_angle_errors
from .attention import plot_decoded_angle as plot_decoded_angle
from .attention import plot_direction_topomaps as plot_direction_topomaps
