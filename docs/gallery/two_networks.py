"""Pool a dense network and a sparse one in a hierarchy of your own."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import bayesrain as br
from bayesrain.storms.synthetic import example_files

likelihoods = {}
for seed, (name, count) in enumerate({"dense": 30, "sparse": 8}.items()):
    rain, gauges = example_files(name, storms=25, gauges=count, seed=seed)
    storms = br.find_storms(br.read_gauges(rain, gauges=gauges))
    likelihoods[name] = br.StormModel("poisson").likelihood(storms, seed=1, simulations=20_000)

names = likelihoods["dense"].parameters
start = np.log(likelihoods["dense"].rough.median().to_numpy())
with pm.Model(coords={"network": list(likelihoods), "parameter": names}):
    # Storms vary about their network's medians, and those about the region's.
    region = pm.Normal("region", start, 1, dims="parameter")
    medians = pm.Normal("log_median", region, 0.15, dims=("network", "parameter"))
    spread = pm.Gamma("spread", 4, 8, dims="parameter")
    for row, (name, likelihood) in enumerate(likelihoods.items()):
        noise = pm.Normal(f"{name}_noise", shape=(len(likelihood.summaries), len(names)))
        values = pm.math.exp(medians[row] + spread * noise)
        likelihood.observe(name, {key: values[:, i] for i, key in enumerate(names)})
    idata = pm.sample(150, tune=150, chains=2, random_seed=1, nuts_sampler="numpyro")

radius = np.exp(idata["posterior"]["log_median"].sel(parameter="cell_radius"))
figure, axis = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name in likelihoods:
    axis.hist(radius.sel(network=name).values.ravel(), 20, alpha=0.6, label=f"{name} network")
axis.set(xlabel="Median cell radius of recorded storms, km", ylabel="Draws")
axis.legend()
figure.savefig("two-networks.png")
