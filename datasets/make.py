"""Make the sample files in this folder again: python datasets/make.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np

import csrecover as cs


def blurred_crop(scene, kernel, noise, margin=16):
    """The middle of a larger blurred scene, as a camera sees it, and the same part of the scene itself."""
    middle = np.s_[margin:-margin, margin:-margin]
    blurred = cs.blur(scene, kernel, noise=noise, seed=0)
    return np.rint(blurred[middle]).clip(0, 255).astype(np.uint8), scene[middle]


def main(folder):
    kernel = cs.psf.motion(11, 30)
    blurred, sharp = blurred_crop(cs.datasets.image("camera", 288), kernel, noise=2)
    colour_blurred, colour_sharp = blurred_crop(cs.datasets.image("astronaut", 288), cs.psf.disk(3), noise=1.5)
    images = {
        "camera.png": sharp,
        "camera_blurred.png": blurred,
        "astronaut.png": colour_sharp,
        "astronaut_blurred.png": colour_blurred,
    }
    for name, image in images.items():
        cs.write_image(folder / name, image, overwrite=True)

    A, b, x = cs.datasets.spikes(n=256, m=96, k=12, noise=0.01)
    rng = np.random.default_rng(0)
    ecg = cs.datasets.ecg()
    signs = rng.choice(np.int8([-1, 1]), (410, len(ecg)))
    arrays = {
        "camera_kernel.csv": kernel.round(8),
        "spikes_A.npy": A.astype(np.float32),
        "spikes_b.csv": b.round(6),
        "spikes_x.csv": x,
    }
    for name, array in arrays.items():
        cs.write_array(folder / name, array, overwrite=True)
    np.savez_compressed(folder / "ecg.npz", A=signs, b=signs @ ecg, x=ecg)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
