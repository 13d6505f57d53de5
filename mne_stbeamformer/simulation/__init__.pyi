from .attention import AttentionTruth as AttentionTruth
from .attention import simulate_cued_attention as simulate_cued_attention
from .attention import simulate_rotating_attention as simulate_rotating_attention
from .erp import SimulatedERP as SimulatedERP
from .erp import simulate_erp as simulate_erp
from .erp import simulate_erp_study as simulate_erp_study
