"""`deblur` on what real instruments give: python benchmarks/deblur_sensors.py DATA [PART ...]

"Lucy" is Richardson–Lucy on a padded picture, at the iteration that is best against the truth.
"""

from functools import partial

import mat73
import numpy as np
import protocol
import tifffile
from deblur_cases import read, run
from matplotlib.figure import Figure
from peak_cases import best_lucy, moffat, spectrum, stars
from scipy import fft, ndimage
from skimage.restoration import richardson_lucy

import csrecover as cs


def greys(folder):
    return [read(path)[:256, :256] for path in sorted((folder / "set12").glob("*.png"))]


def shake(folder, number):
    return np.asarray(mat73.loadmat(folder / "levin09_kernels" / "Levin09.mat")["kernels"][number - 1])


def shown_psnr(truth, x):
    return protocol.psnr(truth, x.clip(0, 255))


def report(names, rows):
    print(", ".join(f"{name} {mean:.2f}" for name, mean in zip(names, np.mean(rows, axis=0), strict=True)), flush=True)


def photographs(folder):
    """PSNR in dB on Set3c as a camera's JPEG, under disk(4) and Levin's second kernel."""
    rows = []
    for path in sorted((folder / "set3c").glob("*.png")):
        for kernel in (cs.psf.disk(4), shake(folder, 2)):
            b, truth = protocol.photograph(read(path), kernel)
            ours = shown_psnr(truth, cs.deblur(b, kernel, photo=True).image)
            rows.append([shown_psnr(truth, b), ours, best_lucy(truth, b, kernel[..., None], score=shown_psnr)])
    report(("input", "photo=True", "Lucy"), rows)


def defects(folder):
    """PSNR in dB of 12-bit pictures with 25 hot and dead pixels."""
    rows, rng, score = [], np.random.default_rng(0), partial(cs.psnr, data_range=2040)
    for grey, kernel in zip(greys(folder), [cs.psf.disk(4), cs.psf.gaussian(1.5), shake(folder, 3)] * 3, strict=False):
        truth = 8 * grey + 100
        clean = cs.blur(truth, kernel, noise=5, seed=rng)
        b = clean.copy()
        b.flat[rng.choice(b.size, 25, replace=False)] = np.resize([4095, 0], 25)
        results = [cs.deblur(picture, kernel) for picture in (clean, b)]
        scores = [score(truth, result.image) for result in results]
        rows.append([*scores, best_lucy(truth, b, kernel, score=score), *(result.defects for result in results)])
    report(("without them", "with them", "Lucy", "found without them", "found"), rows)
    print(f"largest loss {max(row[0] - row[1] for row in rows):.2f}")


def lights(folder):
    """PSNR in dB of night scenes with eight lamps, which are 20 times as bright as white."""
    rows, rng = [], np.random.default_rng(0)
    for grey, kernel in zip(greys(folder), [cs.psf.motion(15, 30), cs.psf.disk(4), shake(folder, 3)] * 3, strict=False):
        scene = np.where(ndimage.maximum_filter(stars(rng, 8, len(grey)), 3) > 0, 5000, grey / 2)
        b, unlit = (cs.blur(each, kernel, noise=1, seed=0).round().clip(0, 255) for each in (scene, grey / 2))
        truth, away = scene.clip(0, 255), ndimage.maximum_filter(scene, len(kernel) + 14) < 255
        x, without = (cs.deblur(picture, kernel).image for picture in (b, unlit))
        far = [shown_psnr(truth[away], picture[away]) for picture in (x, without)]
        rows.append([shown_psnr(truth, x), best_lucy(truth, b, kernel, score=shown_psnr), *far])
    report(("whole", "Lucy", "away from the lamps", "the same pixels without lamps"), rows)


def fields(folder):
    """Star fields: SNR in dB, and errors of the light above the sky, in all and in a 7×7 box around each lone star."""
    cases = {
        "default, read noise": (0, {"noise": 10}, {}),
        "nonneg": (0, {"noise": 10}, {"nonneg": True}),
        "default, photon noise": (200, {"poisson": True}, {}),
        "poisson": (200, {"poisson": True}, {"poisson": True}),
    }
    for name, (sky, noise, options) in cases.items():
        rows, errors, peaks, faint = [], [], [], []
        for seed, kernel in enumerate([moffat(3.5), cs.psf.gaussian(1.6), moffat(4.5), cs.psf.disk(2.5)] * 2):
            scene, sigma = stars(seed), noise.get("noise") or np.sqrt(sky)
            b = cs.blur(scene + sky, kernel, seed=seed, **noise)
            result = cs.deblur(b, kernel, **options)
            x, lone = result.image - sky, (scene > 0) & (ndimage.uniform_filter(1.0 * (scene > 0), 15) < 1.5 / 15**2)
            lucy = best_lucy(scene + sky, b, kernel, 500)
            rows.append([cs.snr(scene + sky, x + sky), lucy, abs(x.sum() / scene.sum() - 1), x.min(), result.defects])
            errors += list(49 * ndimage.uniform_filter(x, 7)[lone] / scene[lone] - 1)
            peaks += list(scene[lone] * kernel.max() > 10 * sigma)
            faint += list(scene[lone] * np.linalg.norm(kernel) > 10 * sigma)
        rows, errors, peaks = np.array(rows), np.array(errors), np.array(peaks)
        faint = errors[faint & ~peaks]
        print(
            f"{name:22} {rows[:, 0].mean():.1f}, Lucy {rows[:, 1].mean():.1f}; total at most {rows[:, 2].max():.1%}; "
            f"darkest {rows[:, 3].min():.0f}; {rows[:, 4].sum():.0f} defects\n"
            f"  {peaks.sum()} with a peak above 10 σ: at most {np.abs(errors[peaks]).max():.1%}, "
            f"{np.sum(np.abs(errors[peaks]) > 0.1)} above 10%; "
            f"{len(faint)} above 10 σ only in a matched filter: {faint.mean():+.1%} ± {faint.std():.1%}",
            flush=True,
        )


def counts(folder):
    """Spots of 10 photons on black, with an offset of 100, a gain of 2.2 and read noise of 1.6 photons."""
    rows, kernel, camera = [], cs.psf.gaussian(1.5), {"poisson": True, "gain": 2.2, "offset": 100}
    for seed in range(4):
        truth = 22.0 * (ndimage.distance_transform_edt(stars(seed, 60, 192) == 0) < 4)
        b = cs.blur(truth + 100, kernel, noise=3.5, seed=seed, **camera).round()
        x = cs.deblur(b, kernel, **camera).image - 100
        rows.append([cs.snr(truth, x), best_lucy(truth, b - 100, kernel), x.sum() / truth.sum()])
    report(("SNR", "Lucy", "share of the light"), rows)


def colours(folder):
    """PSNR in dB on Set3c under Gaussians of 2.2, 1.8 and 1.4 pixels for red, green and blue."""
    kernels, rows = [cs.psf.gaussian(width) for width in (2.2, 1.8, 1.4)], []
    stacked = np.dstack([np.pad(kernel, (len(kernels[0]) - len(kernel)) // 2) for kernel in kernels])
    for path in sorted((folder / "set3c").glob("*.png")):
        truth = read(path)
        b = cs.blur(truth, stacked, noise=1, seed=0, per_channel=True)
        apart = np.dstack([cs.deblur(b[..., k], kernels[k]).image for k in range(3)])
        errors = [10 ** (-best_lucy(truth[..., k], b[..., k], kernels[k], score=shown_psnr) / 10) for k in range(3)]
        jointly = cs.deblur(b, stacked, per_channel=True).image
        rows.append([shown_psnr(truth, jointly), shown_psnr(truth, apart), -10 * np.log10(np.mean(errors))])
    report(("per_channel", "channel by channel", "Lucy"), rows)


def spectra(folder):
    """SNR in dB on five smooth peaks, by their width, that of the blur, and the noise; five draws of each."""
    for width, blur, noise, lorentzian in [(8, 12, 2, 0), (3, 5, 3, 0), (12, 6, 1, 0), (5, 10, 5, 0), (8, 10, 2, 1)]:
        rows, kernel = [], cs.psf.gaussian(blur, ndim=1)
        for seed in range(20, 25):
            truth = 50 + spectrum(seed, width, lorentzian=lorentzian)
            b = cs.blur(truth, kernel, noise=noise, seed=seed)
            rows.append([cs.snr(truth, cs.deblur(b, kernel).image), best_lucy(truth, b, kernel, 5000)])
        least = min(ours - lucy for ours, lucy in rows)
        print(
            f"{'Lorentzian' if lorentzian else 'Gaussian'} {width}, {blur}, {noise}: least lead {least:.1f}", end="; "
        )
        report(("ours", "Lucy"), rows)


def bars(folder):
    """ISNR in dB on flowdec's stack of bars, whose truth is scaled to the light of the data."""
    truth, b, kernel = (
        tifffile.imread(folder / "microscopy_bars" / f"{name}.tif").astype(float)
        for name in ("actual", "data", "kernel")
    )
    truth *= b.sum() / truth.sum()
    for options in ({}, {"nonneg": True}, {"boundary": "periodic"}):
        print(options or "default", f"{cs.isnr(truth, b, cs.deblur(b, kernel, **options).image):.2f}", flush=True)
    runs = (richardson_lucy(b, kernel / kernel.sum(), count, clip=False) for count in (3, 10, 20, 30, 50))
    print(f"scikit-image's Lucy {max(cs.isnr(truth, b, x) for x in runs):.2f}")
    K, x, scores = fft.rfftn(fft.ifftshift(kernel / kernel.sum())), np.full(b.shape, b.mean()), []
    for _ in range(1000):
        x *= fft.irfftn(K.conj() * fft.rfftn(b / fft.irfftn(K * fft.rfftn(x)).clip(1e-12))).clip(0)
        scores.append(cs.isnr(truth, b, x))
    print(f"Lucy with a periodic border {max(scores):.2f} (iteration {np.argmax(scores) + 1})")


def pictures(folder):
    """Draws a photograph, lamps, stars and a real JPEG, before and after, in deblur-sensors.png."""
    disk, motion = cs.psf.disk(4), cs.psf.motion(15, 30)
    photograph = protocol.photograph(read(folder / "set3c" / "starfish.png"), disk)[0]
    night = np.where(ndimage.maximum_filter(stars(0, 8, 256), 3) > 0, 5000, greys(folder)[0] / 2)
    cases = [
        (photograph, disk, {"photo": True}, 255),
        (cs.blur(night, motion, noise=1, seed=0).clip(0, 255), motion, {}, 160),
        (cs.blur(200 + stars(0), moffat(3.5), poisson=True, seed=0), moffat(3.5), {}, 600),
        (cs.read_image(folder / "real_photos" / "text_defocus.jpg"), cs.psf.disk(9.5), {"photo": True}, 255),
    ]
    figure = Figure((16, 8), layout="constrained")
    for column, (b, kernel, options, white) in zip(figure.subplots(2, len(cases)).T, cases, strict=True):
        for axes, picture in zip(column, (b, cs.deblur(b, kernel, **options).image), strict=True):
            axes.imshow((picture / white).clip(0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set_axis_off()
    figure.savefig("deblur-sensors.png")


if __name__ == "__main__":
    run(__doc__, [photographs, defects, lights, fields, counts, colours, spectra, bars, pictures])
