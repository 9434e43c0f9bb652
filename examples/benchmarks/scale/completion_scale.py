"""Completion of a 100,000 x 20,000 table from 10 million entries, and of a tenth of it.

The density is the same in both. The last line gives the growth of time and memory.
"""

from examples.benchmarks.harness import isolated, options, report
from examples.benchmarks.scale.completion_synthetic import recover, with_alpha

if __name__ == "__main__":
    parser = with_alpha(options(__doc__))
    parser.add_argument("--noise", type=float, default=0.0, help="its deviation (0)")
    parser.add_argument("--rank", type=int, default=5, help="the planted rank (5)")
    args = parser.parse_args()
    height, width, observed = (3000, 400, 0.3) if args.quick else (10**5, 20_000, 0.005)
    rows = []
    # Fewer columns would leave too few entries in a row to determine it.
    for shape in (height // 10, width), (height, width):
        row = isolated(
            recover,
            shape,
            observed,
            args.alpha,
            args.noise,
            args.rank,
            threads=args.threads,
        )
        report(args, "completion_scale", rows=shape[0], columns=shape[1], **row)
        rows.append(row)
    small, large = rows
    growth = {
        key: large[key] / small[key] for key in ("entries", "seconds", "peak_mib")
    }
    report(args, "completion_scale", case="growth", **growth)
