"""Frequentist procedures to compare against, their constants, and statements on data in hand.

Each procedure runs under `select` and `frequentist.evaluate`. Its `proved` names the kind of
guarantee that holds for it, and a result's `guarantee` says it in full. In the formulas, k is the
number of alternatives and α is 1 − confidence.
"""

from bayesrs.procedures.classical.andradottir_kim import AndradottirKim
from bayesrs.procedures.classical.biz import BIZ
from bayesrs.procedures.classical.bootstrap import Bootstrap
from bayesrs.procedures.classical.constants import (
    andradottir_kim_h_squared,
    bechhofer_c,
    biz_c,
    clark_yang_t,
    dudewicz_dalal_h,
    dunnett_t,
    gsp_eta,
    gupta_kim_h,
    kaufmann_koolen_c,
    kn_h_squared,
    koenig_law_h,
    nsgs_t,
    paulson_a,
    rinott_h,
    tamhane_bechhofer_constants,
)
from bayesrs.procedures.classical.counting import BechhoferKieferSobel, Multinomial, RameyAlam
from bayesrs.procedures.classical.crossing import envelope_eta
from bayesrs.procedures.classical.eb_tc import EBTC
from bayesrs.procedures.classical.elimination import (
    KN,
    IndifferenceZoneFree,
    KNPlusPlus,
    Paulson,
    SuccessiveElimination,
)
from bayesrs.procedures.classical.envelope import Envelope
from bayesrs.procedures.classical.greedy import ExploreFirstGreedy
from bayesrs.procedures.classical.gsp import GSP
from bayesrs.procedures.classical.halving import FixedBudgetKnockout, MedianElimination
from bayesrs.procedures.classical.knockout import Knockout
from bayesrs.procedures.classical.on_data import (
    gupta_huyett_sobel_subset,
    gupta_nagel_subset,
    gupta_sobel_subset,
    gupta_subset,
    multiple_comparisons,
    santner_subset,
)
from bayesrs.procedures.classical.ramey_alam import ramey_alam_constants
from bayesrs.procedures.classical.sample_sizes import (
    bechhofer_sobel_n,
    median_sizes,
    multinomial_n,
    naive_n,
    sobel_huyett_n,
)
from bayesrs.procedures.classical.screening import NSGS, GuptaKim, TamhaneBechhofer
from bayesrs.procedures.classical.single_stage import (
    Bechhofer,
    BechhoferKulkarni,
    BechhoferSobel,
    Naive,
    SobelHuyett,
)
from bayesrs.procedures.classical.subset_constants import (
    gupta_huyett_sobel_d,
    gupta_nagel_d,
    gupta_sobel_c,
    santner_d,
    santner_n,
)
from bayesrs.procedures.classical.two_stage import (
    ETSS,
    BechhoferDunnettSobel,
    ClarkYang,
    DudewiczDalal,
    KoenigLaw,
    NelsonMatejcik,
    Rinott,
)

__all__ = [
    "BIZ",
    "EBTC",
    "ETSS",
    "GSP",
    "KN",
    "NSGS",
    "AndradottirKim",
    "Bechhofer",
    "BechhoferDunnettSobel",
    "BechhoferKieferSobel",
    "BechhoferKulkarni",
    "BechhoferSobel",
    "Bootstrap",
    "ClarkYang",
    "DudewiczDalal",
    "Envelope",
    "ExploreFirstGreedy",
    "FixedBudgetKnockout",
    "GuptaKim",
    "IndifferenceZoneFree",
    "KNPlusPlus",
    "Knockout",
    "KoenigLaw",
    "MedianElimination",
    "Multinomial",
    "Naive",
    "NelsonMatejcik",
    "Paulson",
    "RameyAlam",
    "Rinott",
    "SobelHuyett",
    "SuccessiveElimination",
    "TamhaneBechhofer",
    "andradottir_kim_h_squared",
    "bechhofer_c",
    "bechhofer_sobel_n",
    "biz_c",
    "clark_yang_t",
    "dudewicz_dalal_h",
    "dunnett_t",
    "envelope_eta",
    "gsp_eta",
    "gupta_huyett_sobel_d",
    "gupta_huyett_sobel_subset",
    "gupta_kim_h",
    "gupta_nagel_d",
    "gupta_nagel_subset",
    "gupta_sobel_c",
    "gupta_sobel_subset",
    "gupta_subset",
    "kaufmann_koolen_c",
    "kn_h_squared",
    "koenig_law_h",
    "median_sizes",
    "multinomial_n",
    "multiple_comparisons",
    "naive_n",
    "nsgs_t",
    "paulson_a",
    "ramey_alam_constants",
    "rinott_h",
    "santner_d",
    "santner_n",
    "santner_subset",
    "sobel_huyett_n",
    "tamhane_bechhofer_constants",
]
