"""The paper's comparison of Bayes and Dempster on the Intel Research Lab.

Usage: python examples/intel.py bags/carmen/intel-corrected.log.gz intel.png
"""

import sys

import matplotlib.pyplot as plt
import occfuse

if len(sys.argv) != 3:
    sys.exit(__doc__)
log, picture = sys.argv[1:]

# Each rule maps the first 80% of the scans, and is scored on the rest.
scores = occfuse.evaluate(log, backends=["bayesian", "dempster"])
print("splits  backend   accuracy  sharpness   Brier")
for row in scores.results:
    print(
        f"{row['splits']:6}  {row['backend']:8}  {row['cell_accuracy']:8.4f}"
        f"  {row['boundary_sharpness']:9.4f}  {row['brier_score']:6.4f}"
    )
print(scores.verdict)

# Belief and plausibility are the lower and the upper bound of the probability of an obstacle.
lab = occfuse.map(log, backend="dempster", resolution=0.1, max_range=8)
colours = plt.get_cmap("Greys").with_extremes(bad="lightsteelblue")
figure, axes = plt.subplots(1, 2, figsize=(11, 5), sharey=True, layout="constrained")
for plot, name in zip(axes, ["belief", "plausibility"], strict=True):
    image = plot.imshow(lab.layer(name), colours, vmin=0, vmax=1, origin="lower", extent=lab.extent)
    plot.set(title=name.capitalize(), xlabel="x (m)")
axes[0].set_ylabel("y (m)")
figure.colorbar(image, ax=axes)
figure.savefig(picture)
