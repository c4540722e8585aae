"""An image file made ready for `blur` or `deblur`: which axes are what, and its kernel and reference."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import metrics
from .._checks import Array, finite_array, number
from ..files._contents import Contents
from ..files._export import Export, check_capacity
from ..files._guards import sides
from ..files._read import load_dense
from ..files._write import destination, layout, save_image
from ._kernel import Kernel
from ._report import Record


@dataclass(frozen=True, eq=False)
class Scene:
    contents: Contents  # `channels` is settled.
    kernel: Array
    frames: bool
    alpha: bool  # Whether the last channel passes through unchanged
    per_channel: bool = False

    @classmethod
    def load(
        cls, name: str, blur: Kernel, hints: dict[str, Any], frames: bool = False, alpha: bool | None = None
    ) -> "Scene":
        contents = load_dense(name, **hints)
        image = contents.flattened()
        if blur.per_channel:
            kernels = blur.of(image.ndim)
            alpha = kernels.shape[-1] == image.shape[-1] - 1 and contents.alpha if alpha is None else alpha
            return cls(replace(contents, array=image, channels=True), kernels, frames, alpha, per_channel=True)
        if contents.channels is None:  # A bare array. A short last axis holds channels, unless the kernel spans it.
            axes = image.ndim - frames
            short = axes > 2 and image.shape[-1] <= min(4, *image.shape[frames:])
            channels = blur.of(axes - short).ndim == axes - 1 and image.shape[-1] == min(image.shape[frames:])
            usual_alpha = channels and axes == 3 and image.shape[-1] in (2, 4)
            contents = replace(contents, array=image, channels=channels, alpha=usual_alpha)
        axes = image.ndim - frames - bool(contents.channels)
        if axes < 1:
            raise ValueError(f"{name}: an array of shape {image.shape} is too small for this")
        kernel = blur.of(axes)
        if kernel.ndim != axes:
            remedy = "; for a stack of separate images add --frames" if kernel.ndim == axes - 1 > 1 else ""
            raise ValueError(
                f"{name}: a {kernel.ndim}-D kernel does not fit {axes}-D data ({sides(image.shape)}){remedy}"
            )
        return cls(contents, kernel, frames, contents.alpha if alpha is None else alpha)

    @property
    def image(self) -> Array:
        return np.asarray(self.contents.array)

    @property
    def axes(self) -> dict[str, Any]:
        """The arguments that tell `blur` and `deblur` about the axes."""
        return {"frames": self.frames, "alpha": self.alpha, "per_channel": self.per_channel}

    def summary(self) -> str:
        profile = "colour profile" if self.contents.profile else ""
        facts = f"{sides(self.image.shape)} {self.image.dtype}", "alpha" * self.alpha, profile
        return ", ".join(filter(None, (*facts, self.contents.note, f"kernel {sides(self.kernel.shape)}")))

    def check_output(self, name: str, depth: str | None) -> None:
        try:
            check_capacity(destination(name)[1], layout(self.image, self.contents), depth)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def save(self, name: str, image: Array, depth: str | None, overwrite: bool) -> Export:
        return save_image(name, image, self.contents, depth, None, overwrite)

    def colours(self, image: Array) -> Array:
        return image[..., :-1] if self.alpha and image.shape == self.image.shape else image


@dataclass(frozen=True, eq=False)
class Reference:
    """The true image, in the scene's units and without alpha."""

    image: Array
    peak: float
    scale: float

    @classmethod
    def load(cls, name: str, scene: Scene, peak: float | None, hints: dict[str, Any]) -> "Reference":
        stored, observed = scene.colours(load_dense(name, **hints).flattened()), scene.colours(scene.image)
        if stored.shape != observed.shape:
            raise ValueError(f"{name}: the reference is {sides(stored.shape)} and the image {sides(observed.shape)}")
        truth, scale = finite_array(name, stored), 1.0
        if stored.dtype != observed.dtype and truth.mean():  # A blur keeps the mean, so the means reveal the units.
            ratio = observed[np.isfinite(observed)].mean(dtype=float) / truth.mean()
            steps = (257, 65535) if np.uint16 in (stored.dtype, observed.dtype) else (255,)
            scale = next((unit for step in steps for unit in (step, 1 / step) if 0.8 < ratio / unit < 1.25), 1.0)
        top = metrics.peak(stored) * scale if peak is None else number("--peak", peak, positive=True)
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


def load_mask(name: str, hints: dict[str, Any]) -> Array:
    """Paint programs save a black and white mask in colour."""
    contents = load_dense(name, **hints)
    mask = contents.flattened()
    colours = mask[..., :-1] if contents.alpha else mask
    return colours[..., 0] if contents.channels and (colours == colours[..., :1]).all() else mask
