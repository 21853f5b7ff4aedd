"""Runs every kernel of the estimator once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from knee_common.agreement import centre
from knee_common.calibration.model import rig_calibration
from knee_common.samples import KNEE_SEGMENTS, NS_PER_S, ImuBlock
from knee_common.settings.fusion import Filter, FusionSettings
from knee_fusion.calibration.sagittal import side_view
from knee_fusion.calibration.strides import find_strides
from knee_fusion.estimator import KneeEstimator
from knee_fusion.filter.eskf import ErrorStateKF
from knee_fusion.filter.initialization import BatchSolution
from knee_fusion.kernels.layout import EST_WIDTH, INCREMENT_WIDTH
from knee_fusion.kernels.low_pass import low_pass


def warm_up(*filters: Filter) -> None:
    """Compile or load the kernels and what they import, so that the first samples do not wait.

    Those of a baseline are left out, unless it is among the `filters`.
    """
    t_ns = np.arange(150) * (NS_PER_S // 100)
    block = ImuBlock.of(t_ns, acc=np.array([0.0, 9.8, 0.0]), gyr=np.zeros(3))
    blocks = dict.fromkeys(KNEE_SEGMENTS, block)
    fixed = replace(rig_calibration("left"), method="fixed")
    for kind in {"joint", *filters}:  # a baseline runs beside the joint filter
        estimator = KneeEstimator("left", FusionSettings(filter=kind), calibration=fixed)
        for rows in (slice(20), slice(20, 21), slice(21, None)):  # the second for the fast path
            estimator.push(dict.fromkeys(KNEE_SEGMENTS, block[rows]))
    KneeEstimator("left", FusionSettings()).push(blocks)  # one that has yet to calibrate
    # A live run smooths too, whenever it calibrates.
    smoothing = estimator.smoothing_pass()
    smoothing.push(blocks)
    smoothing.finish()
    centre.warm_up()
    low_pass(1.0, np.zeros(1), np.zeros((1, 1)))
    increments, kf = np.ones((2, 2, INCREMENT_WIDTH)), ErrorStateKF.blank()
    batch = BatchSolution(increments, np.ones((3, EST_WIDTH)), kf, kf)
    find_strides(side_view(batch, np.ones((2, 3, 3))))
