"""The quality of `deblur` with default settings: python benchmarks/deblur_quality.py DATA [PART ...]"""

import csv

import numpy as np
import protocol
from deblur_cases import bm3d_deblur, mosaic, read, run
from scipy import io, ndimage
from skimage import color, data

import csrecover as cs


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def simulated(folder):
    """ISNR in dB on four pictures in the six scenarios, with periodic borders."""
    rows, scores = table(folder / "peers_simulated.csv"), []
    for row in rows:
        truth = read(folder / row["image"])
        b, kernel, noise = protocol.degrade(truth, int(row["scenario"]))
        ours = [
            cs.isnr(truth, b, cs.deblur(b, kernel, noise=given, boundary="periodic").image) for given in (noise, None)
        ]
        scores.append([*ours, float(row["bm3d_isnr"]), float(row["wiener_best_isnr"])])
    scores, scenarios = np.array(scores), np.array([int(row["scenario"]) for row in rows])
    for name, column in zip(("noise given", "noise estimated", "BM3D", "best Wiener"), scores.T, strict=True):
        means = " ".join(f"{column[scenarios == scenario].mean():6.2f}" for scenario in protocol.SCENARIOS)
        print(f"{name:16} {means}   mean {column.mean():.2f}")
    print(f"least lead over the best Wiener filter: {np.min(scores[:, 0] - scores[:, 3]):.2f}")


def other_pictures(folder):
    pictures = {name: read(folder / "set12" / f"{name}.png") for name in ("09", "10")}
    pictures |= {"gravel": data.gravel(), "page": data.page()}
    pictures |= {name: 255 * color.rgb2gray(getattr(data, name)()) for name in ("retina", "immunohistochemistry")}
    return {
        name: picture[tuple(slice(max(size // 2 - 128, 0), size // 2 + 128) for size in picture.shape)].astype(float)
        for name, picture in pictures.items()
    }


def others(folder):
    """Mean ISNR in the six scenarios on the middle 256² of other pictures, beside BM3D run here."""
    for name, truth in other_pictures(folder).items():
        scores = []
        for scenario in protocol.SCENARIOS:
            b, kernel, noise = protocol.degrade(truth, scenario)
            estimates = cs.deblur(b, kernel, noise=noise, boundary="periodic").image, bm3d_deblur(b, kernel, noise)
            scores.append([cs.isnr(truth, b, estimate) for estimate in estimates])
        print("{:22} ours {:5.2f}   BM3D {:5.2f}".format(name, *np.mean(scores, axis=0)), flush=True)


def weights(folder):
    """What the chosen weights lose, in dB, against the best `smoothing` for each simulated case."""
    losses = []
    for row in table(folder / "peers_simulated.csv"):
        truth = read(folder / row["image"])
        b, kernel, noise = protocol.degrade(truth, int(row["scenario"]))
        results = (cs.deblur(b, kernel, noise=noise, boundary="periodic", smoothing=s) for s in (1, 0.5, 0.7, 1.4, 2))
        scores = [cs.psnr(truth, result.image) for result in results]
        losses.append(max(scores) - scores[0])
    print(f"mean {np.mean(losses):.2f}, largest {max(losses):.2f}")


def captures(folder):
    """Mean PSNR in dB on the 16 real camera-shake captures."""
    rows, scores = table(folder / "peers_levin.csv"), []
    for row in rows:
        path = folder / row["file"]
        truth, b, kernel = protocol.load_levin(path)
        scores.append(
            [protocol.levin_psnr(path, truth, cs.deblur(b, kernel, noise=given).image) for given in (None, 2)]
        )
    print("image and kernel alone {:.2f}, noise=2 {:.2f}".format(*np.mean(scores, axis=0)))
    for name in ("input", "richardson_lucy_30", "bm3d_padded", "wiener_padded"):
        print(f"{name} {np.mean([float(row[name]) for row in rows]):.2f}")


def colour(folder):
    """PSNR in dB that joint colour gains over channel by channel, on three pictures in the six scenarios."""
    gains = []
    for path in sorted((folder / "set3c").glob("*.png")):
        truth = read(path)
        for scenario in protocol.SCENARIOS:
            _, kernel, noise = protocol.degrade(truth[..., 1], scenario)
            b = cs.blur(truth, kernel, noise=noise, seed=0)
            apart = np.dstack([cs.deblur(channel, kernel).image for channel in np.moveaxis(b, -1, 0)])
            gains.append(cs.psnr(truth, cs.deblur(b, kernel).image) - cs.psnr(truth, apart))
    print(f"mean {np.mean(gains):.2f}, least {min(gains):.2f}")


def photons(folder):
    """ISNR in dB at a peak of 100 photons under a Gaussian blur of 1.5 pixels."""
    kernel = cs.psf.gaussian(1.5)
    sky = color.rgb2gray(data.hubble_deep_field())[:256, :256]
    for name, picture in {
        "set12/01": read(folder / "set12/01.png"),
        "set12/03": read(folder / "set12/03.png"),
        "sky": sky,
    }.items():
        truth = picture * 100 / picture.max()
        counts = cs.blur(truth, kernel, poisson=True, seed=0)
        x, scores = np.full(truth.shape, counts.mean()), []
        for _ in range(60):  # Richardson–Lucy, with the true (reflecting) border
            x *= ndimage.convolve(counts / ndimage.convolve(x, kernel), kernel)
            scores.append(cs.isnr(truth, counts, x))
        ours = cs.isnr(truth, counts, cs.deblur(counts, kernel, poisson=True).image)
        print(f"{name:9} ours {ours:.2f}   Richardson–Lucy {max(scores):.2f} (iteration {np.argmax(scores) + 1})")


def tiles(folder):
    """PSNR in dB of automatic tiles minus that of one piece, on a colour picture of 1200 × 1600."""
    truth = mosaic(1200, 1600)
    shake = protocol.load_levin(folder / "levin09_real" / "im01_ker04.mat")[2]
    kernels = {
        "gaussian 1.6": cs.psf.gaussian(1.6),
        "disk 5": cs.psf.disk(5),
        "motion 21": cs.psf.motion(21),
        "shake 27×27": shake,
    }
    for name, kernel in kernels.items():
        b = cs.blur(truth, kernel, noise=2, seed=0)
        tiled, whole = (cs.deblur(b, kernel, tile=tile) for tile in (None, 1600))
        print(
            f"{name:13} {cs.psnr(truth, tiled.image) - cs.psnr(truth, whole.image):+.3f} in {tiled.tiles} tiles",
            flush=True,
        )


def pictures(folder):
    """Draws the satellite, the bead and the clock, before and after, in deblur-pictures.png."""
    import tifffile
    from matplotlib.figure import Figure

    satellite = io.loadmat(folder / "restoretools" / "satellite.mat")
    bead, kernel = (tifffile.imread(folder / "microscopy_bead" / name) for name in ("data.tif", "kernel.tif"))
    restored, stack = cs.deblur(satellite["b"], satellite["PSF"]).image, cs.deblur(bead, kernel).image
    print(f"satellite ISNR {cs.isnr(satellite['x_true'], satellite['b'], restored):.2f} dB")
    pairs = {
        "satellite": (satellite["b"], restored),
        "bead, xy": (bead[26], stack[26]),
        "bead, xz": (bead[:, 32], stack[:, 32]),
        "clock, motion(36)": (data.clock(), cs.deblur(data.clock(), cs.psf.motion(36)).image),
    }
    figure = Figure((16, 8), layout="constrained")
    for column, (name, pair) in zip(figure.subplots(2, len(pairs)).T, pairs.items(), strict=True):
        column[0].set_title(name)
        for axes, picture in zip(column, pair, strict=True):
            axes.imshow(picture, cmap="gray", vmin=max(picture.min(), 0), vmax=np.quantile(picture, 0.999))
            axes.set_axis_off()
    figure.savefig("deblur-pictures.png")


if __name__ == "__main__":
    run(__doc__, [simulated, others, weights, captures, colour, photons, tiles, pictures])
