"""The value of ``--reference`` for a blurred image, and the scores against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import metrics
from .._checks import Array, finite_array, number
from ..files._guards import sides
from ..files._read import load_dense
from ._report import Record
from ._scene import Scene


@dataclass(frozen=True, eq=False)
class Reference:
    """The true image, in the scene's units and without alpha."""

    image: Array
    peak: float
    scale: float

    @classmethod
    def load(
        cls, name: str, scene: Scene, peak: float | None, hints: dict[str, Any], role: str = "reference"
    ) -> "Reference":
        contents = load_dense(name, **hints)
        if contents.intensities is not None and not scene.contents.channels:
            contents = contents.intensities
        stored = scene.colours(scene.arranged(contents.flattened(), contents.axes))
        observed = scene.colours(scene.image)
        if stored.shape != observed.shape:
            raise ValueError(f"{name}: the {role} is {sides(stored.shape)} and the image {sides(observed.shape)}")
        truth, scale, white = finite_array(name, stored), 1.0, contents.white or metrics.peak(stored)
        differ = stored.dtype != observed.dtype or contents.white != scene.contents.white
        if differ and truth.mean():  # A blur keeps the mean, so the means reveal the units.
            ratio = observed[np.isfinite(observed)].mean(dtype=float) / truth.mean()
            steps = (257, 65535) if np.uint16 in (stored.dtype, observed.dtype) else (255,)
            units = [unit for step in steps for unit in (step, 1 / step)]
            if scene.contents.white or contents.white:
                units = [(scene.contents.white or metrics.peak(np.nan_to_num(observed))) / white]
            scale = next((unit for unit in units if 0.8 < ratio / unit < 1.25), 1.0)
        top = white * scale if peak is None else number("--peak", peak, positive=True)
        return cls(stored if scale == 1 else truth * scale, top, scale)

    def scores(self, observed: Array, restored: Array) -> Record:
        """Pixels that a mask leaves out may be NaN in `observed`; they count as black."""
        truth, observed = self.image, np.nan_to_num(observed, posinf=0, neginf=0)
        return {
            "psnr": metrics.psnr(truth, restored, self.peak),
            "psnr_before": metrics.psnr(truth, observed, self.peak),
            "peak": self.peak,
            "snr": metrics.snr(truth, restored),
            "isnr": metrics.isnr(truth, observed, restored),
            "ssim": metrics.ssim(truth, restored, self.peak),
            "ssim_before": metrics.ssim(truth, observed, self.peak),
            "reference_scale": self.scale,
        }
