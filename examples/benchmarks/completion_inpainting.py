"""The paper's inpainting protocol, on defaults: rank 40, 20% of pixels, noise 0.1."""

import numpy as np
from harness import load, options, report, timed
from sklearn.datasets import load_sample_image
from threadpoolctl import threadpool_limits

from sklearn_ladmpsap import NonnegativeMatrixCompleter


def inpaint(args, name, image):
    U, s, Vt = np.linalg.svd(image / 255, full_matrices=False)
    truth = U[:, :40] * s[:40] @ Vt[:40]
    rng = np.random.default_rng(0)
    noisy = truth + 0.1 * rng.normal(size=truth.shape)
    X = np.where(rng.random(truth.shape) < 0.2, noisy, np.nan)
    model = NonnegativeMatrixCompleter()
    restored, seconds = timed(lambda: model.fit(X).reconstruct(X))
    report(
        args,
        "completion_inpainting",
        image=name,
        psnr=float(-10 * np.log10(np.mean((restored - truth) ** 2))),
        alpha=model.alpha_,
        rank=model.rank_,
        converged=model.converged_,
        least_entry=float(restored.min()),
        seconds=seconds,
    )


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    with threadpool_limits(args.threads):
        if args.quick:
            inpaint(
                args, "china", load_sample_image("china.jpg")[::3, ::3].mean(axis=2)
            )
        else:
            inpaint(args, "retina_1024", load("retina_1024")["image"])
