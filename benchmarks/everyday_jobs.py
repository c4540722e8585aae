"""Random deblurring jobs as people bring them: an inexact kernel, any border, any noise, and then some processing.

Grey levels run from 0 to 255.
"""

from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

import csrecover as cs

SIDE, MARGIN = 192, 24


@dataclass
class Job:
    truth: np.ndarray
    seen: np.ndarray
    psf: np.ndarray  # as the user believes it to be
    scored: np.ndarray  # the pixels that show the scene
    story: list[str]

    def gain(self, restored):
        """In dB of PSNR, over the input."""
        before, after = (cs.psnr(self.truth[self.scored], x[self.scored], 255) for x in (self.seen, restored))
        return after - before


def spread(image, kernel, mode="mirror"):
    return ndimage.convolve(image, kernel.reshape(kernel.shape + (1,) * (image.ndim - 2)), mode=mode)


def in_bytes(image):
    return image.round().clip(0, 255).astype(np.uint8)


def compress(image, kind, quality):
    file = BytesIO()
    Image.fromarray(in_bytes(image)).save(file, kind, quality=quality)
    return np.asarray(Image.open(file).convert("L" if image.ndim == 2 else "RGB"))


def across(image, plane):
    """A value for each pixel, for all of the image's channels."""
    return plane.reshape(plane.shape + (1,) * (image.ndim - 2))


def untouched(job, rng):
    pass


def eight_bits(job, rng):
    job.seen = in_bytes(job.seen)


def jpeg(job, rng):
    job.seen = compress(job.seen, "JPEG", int(rng.integers(75, 96)))


def aligned(job, rng):
    shift = [*rng.uniform(0.2, 0.8, 2), 0][: job.seen.ndim]
    job.seen = ndimage.shift(job.seen, shift, order=1, mode="reflect")
    job.truth = ndimage.shift(job.truth, shift, mode="reflect")


def demosaiced(job, rng):
    """Bilinear. A grey picture stands for the green channel."""
    sites = np.zeros((SIDE, SIDE, 3))
    sites[::2, ::2, 0] = sites[::2, 1::2, 1] = sites[1::2, ::2, 1] = sites[1::2, 1::2, 2] = 1
    sites, tent = sites if job.seen.ndim == 3 else sites[..., 1], np.outer([1, 2, 1], [1, 2, 1])
    filled = spread(sites * job.seen, tent) / spread(sites, tent)
    job.seen = np.where(sites > 0, job.seen, filled)


def black_margin(job, rng):
    rows, columns = rng.integers(1, 13, 2)
    job.scored[:rows] = job.scored[:, -columns:] = False
    job.seen[~job.scored] = 0


def scale_bar(job, rng):
    job.scored[-20:-15, 12:60] = False
    job.seen[~job.scored] = 255


USUAL = [untouched, eight_bits, jpeg, aligned, demosaiced, black_margin, scale_bar]


def unsharp_mask(job, rng):
    smooth = spread(job.seen, cs.psf.gaussian(rng.uniform(0.7, 2)))
    job.seen = in_bytes(job.seen + rng.uniform(0.4, 1.2) * (job.seen - smooth))


def median_filter(job, rng):
    job.seen = ndimage.median_filter(job.seen, (3, 3, 1)[: job.seen.ndim])


def resized(job, rng):
    """Made smaller and enlarged again."""
    small = int(SIDE * rng.uniform(0.5, 0.85))
    image = Image.fromarray(in_bytes(job.seen)).resize((small, small), Image.Resampling.LANCZOS)
    job.seen = np.asarray(image.resize((SIDE, SIDE), Image.Resampling.BICUBIC))


def webp(job, rng):
    job.seen = compress(job.seen, "WEBP", int(rng.integers(60, 91)))


def deskewed(job, rng):
    """Turned a little, with the corners filled in grey."""
    angle, fill = rng.uniform(1, 4), rng.choice([0, 128, 200])
    job.scored = ndimage.rotate(np.ones((SIDE, SIDE)), angle, reshape=False, order=1) > 0.999
    job.seen = ndimage.rotate(job.seen, angle, reshape=False, order=1, cval=fill)
    job.truth = ndimage.rotate(job.truth, angle, reshape=False, mode="nearest")


def caption(job, rng):
    """Letters with smoothed edges."""
    sheet = Image.new("L", (SIDE, SIDE))
    place = 8, int(rng.integers(10, SIDE - 30))
    ImageDraw.Draw(sheet).text(place, "Plate 7, 14:32", fill=255, font_size=int(rng.integers(11, 22)))
    ink = np.asarray(sheet) / 255
    job.scored = ink == 0
    job.seen += across(job.seen, ink) * (rng.choice([0, 230, 255]) - job.seen)


def hot_columns(job, rng):
    columns = rng.choice(SIDE, rng.integers(1, 4), replace=False)
    job.scored[:, columns] = False
    job.seen[:, columns] += rng.uniform(15, 80)


def salt_and_pepper(job, rng):
    job.scored = rng.random((SIDE, SIDE)) > rng.uniform(0.001, 0.02)
    job.seen = np.where(across(job.seen, job.scored), job.seen, across(job.seen, rng.choice([0, 255], (SIDE, SIDE))))


def banding(job, rng):
    """Each row has an offset of its own."""
    job.seen += across(job.seen, rng.normal(0, rng.uniform(1, 4), (SIDE, 1)))


def palette(job, rng):
    """Few colours, dithered, as in a GIF."""
    image = Image.fromarray(in_bytes(job.seen)).convert("RGB")
    few = image.quantize(palette=image.quantize(int(rng.integers(16, 65))))
    job.seen = np.asarray(few.convert("L" if job.seen.ndim == 2 else "RGB"))


FURTHER = [
    unsharp_mask,
    median_filter,
    resized,
    webp,
    deskewed,
    caption,
    hot_columns,
    salt_and_pepper,
    banding,
    palette,
]


def draw(picture, seed, processing=USUAL):
    rng = np.random.default_rng(seed)
    top, left = (rng.integers(side - SIDE - 2 * MARGIN + 1) for side in picture.shape[:2])
    scene = picture[top : top + SIDE + 2 * MARGIN, left : left + SIDE + 2 * MARGIN].astype(float)
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]

    size, angle = rng.uniform(1, 3), rng.uniform(0, 180)
    families = {
        "gaussian": lambda scale: cs.psf.gaussian(0.9 * size * scale),
        "disk": lambda scale: cs.psf.disk(1.7 * size * scale),
        "motion": lambda scale: cs.psf.motion(5 * size * scale, angle),
    }
    family = rng.choice(["gaussian", "gaussian", "disk", "motion"])
    error = rng.choice([1, 1, 1, 1, 0.85, 1.1, 1.25, 1.5])
    border = rng.choice(["scene", "scene", "scene", "mirror", "wrap", "constant"])
    true = families[family](1)
    seen = spread(scene, true)[inner] if border == "scene" else spread(scene[inner], true, border)

    noise = rng.choice(["none", "white", "white", "photons"])
    if noise == "white":
        seen += rng.normal(0, rng.uniform(0.5, 5), seen.shape)
    elif noise == "photons":
        each = rng.choice([0.02, 0.1, 0.4])
        seen = each * rng.poisson(seen.clip(0) / each)

    process = processing[rng.integers(len(processing))]
    story = [family, f"kernel×{error}", f"border:{border}", f"noise:{noise}", process.__name__]
    job = Job(scene[inner], seen, families[family](error), np.ones((SIDE, SIDE), bool), story)
    process(job, rng)
    return job
