"""Loss from Bose–Einstein condensates, with SI in and SI out.

A condensate's density decays as dn/dt = −K1 n − K2 n² − K3 n³. `fit` finds the K from measured
atom numbers, and `predict` goes the other way. Both choose and check their own numerics.
"""

from jaxdnls.bec.experiment import Condensate, Curve
from jaxdnls.bec.fitting import fit
from jaxdnls.bec.prediction import Prediction, predict
from jaxdnls.bec.result import DecayFit

__all__ = ["Condensate", "Curve", "DecayFit", "Prediction", "fit", "predict"]
