"""The built-in models, by the names that users type."""

from svito_dist.models.averages import Ewma, Mean, Previous
from svito_dist.models.blend import Blend
from svito_dist.models.dcc_nl import DccNl
from svito_dist.models.garch_ito import AggregatedGarchIto, FactorGarchIto
from svito_dist.models.har_drd import HarDrd
from svito_dist.models.hybrid import Hybrid
from svito_dist.models.ledoit_wolf import LedoitWolf
from svito_dist.models.model import Model
from svito_dist.models.nonlinear_shrinkage import NonlinearShrinkage
from svito_dist.models.poet import Poet
from svito_dist.models.sv_poet import SvPoet, SvPoetLse
from svito_dist.models.sv_poet_dynamic import SvPoetDynamic

MODELS: dict[str, type[Model]] = {
    "sv-poet": SvPoet,
    "sv-poet-lse": SvPoetLse,
    "factor-garch-ito": FactorGarchIto,
    "aggregated-garch-ito": AggregatedGarchIto,
    "poet": Poet,
    "previous": Previous,
    "mean": Mean,
    "ewma": Ewma,
    "har-drd": HarDrd,
    "ledoit-wolf": LedoitWolf,
    "sv-poet-dynamic": SvPoetDynamic,
    "blend": Blend,
    "nonlinear-shrinkage": NonlinearShrinkage,
    "dcc-nl": DccNl,
    "hybrid": Hybrid,
}
