"""Table 4 and Figure 1: inpainting a photograph of rank 40 from noisy pixels."""

import numpy as np
from completion_baselines import infeasibility, solve
from matplotlib.figure import Figure
from tables import Table, clocked, load, parse

from sklearn_ladmpsap import NonnegativeMatrixCompleter

OBSERVED, NOISE = 0.2, 0.1


def corrupted_image(stride, rank):
    U, s, Vt = np.linalg.svd(load("retina_1024")["image"][::stride, ::stride] / 255)
    image = U[:, :rank] * s[:rank] @ Vt[:rank]
    rng = np.random.default_rng(0)
    noisy = image + NOISE * rng.standard_normal(image.shape)
    return image, np.where(rng.random(image.shape) < OBSERVED, noisy, np.nan)


def draw(images, path):
    figure = Figure(figsize=(2.4 * len(images), 2.7), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(images)), images, strict=True):
        axes.imshow(np.nan_to_num(images[title]), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    args = parse(__doc__, ["FPCA", "LADM", "paper", "auto"])
    image, X = corrupted_image(1, 40) if args.full else corrupted_image(4, 10)
    # The paper prints no mu, so every method gets the one chosen on held-out pixels.
    plain = NonnegativeMatrixCompleter(center=False, scale=False, refit=False)
    alpha = plain.fit(X).alpha_
    columns = "Method", "CPU s", "Iterations", "PSNR (dB)", "FA"
    table = Table(args.out / "table4.txt", *columns)
    table.line(f"{len(X)} x {len(X)} pixels, mu = {alpha:.3g}")
    images = {"Original": image, "Corrupted": X}
    for name in args.methods:
        (M, n_iter), seconds = clocked(solve, name, X, alpha, tol=1e-3)
        psnr = -10 * np.log10(np.mean((M - image) ** 2))
        table.row(name, seconds, n_iter, psnr, infeasibility(M, image))
        images[f"{name}: {psnr:.1f} dB"] = M
    draw(images, args.out / "figure1.png")
    print("Saved", args.out / "figure1.png")
